import pytest

from peatwatch.pipeline import training
from tests.support.stripes import striped_run


@pytest.fixture
def run(monkeypatch, tmp_path):
    simulated = striped_run(tmp_path)
    monkeypatch.setattr(training, "open_run", lambda _: simulated)
    return simulated
