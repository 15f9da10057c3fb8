import json
import re
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    """The reference material beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference material in ../shared")
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code in (0, 1), self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process: ``cli("account", "--json").json``."""
    from peatwatch.cli.app import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def demo_run(tmp_path_factory):
    """The folder of a finished demo. Copy it before changing it."""
    from peatwatch.demo.run import run_demo

    return run_demo(tmp_path_factory.mktemp("demo") / "demo").folder


@pytest.fixture(scope="module")
def browser():
    from tests.support.browser import chromium

    with chromium() as started:
        yield started


@pytest.fixture
def ground(tmp_path):
    """A simulated place, as yet without scenes."""
    from tests.support.ground import Ground

    return Ground(tmp_path / "ground")


@pytest.fixture
def server(ground, monkeypatch):
    """Serves the ground's files. Its /blob/ stands in for Planetary Computer's storage."""
    from peatwatch.imagery.network import access
    from tests.support.server import Server

    with Server(ground.folder) as running:
        monkeypatch.setattr(access, "BLOB_ADDRESS", re.compile(f"{running.url}/(blob)/(store)/"))
        monkeypatch.setenv("PC_SDK_SAS_URL", f"{running.url}/token")
        yield running


@pytest.fixture
def no_reports():
    from tests.support.ground import without_reports

    with without_reports():
        yield
