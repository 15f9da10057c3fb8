import pytest

from peatwatch.pipeline import assessing
from tests.support.references import saved


@pytest.fixture
def estimate(monkeypatch, tmp_path):
    """Assess rows or a file without storing the result, and give the record with its points."""
    records = []
    monkeypatch.setattr(assessing, "add_assessments", lambda _, new, **__: records.append(new[0]))

    def call(run, rows, **options):
        path = saved(tmp_path / "reference.csv", rows) if isinstance(rows, list) else rows
        assessing.assess_run(run, path, **options)
        return records[-1]

    return call
