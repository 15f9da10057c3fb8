import pytest


@pytest.fixture
def table(tmp_path):
    """Writes a CSV with one row per mapping; a row is called "a" unless it says otherwise."""

    def write(*rows, **row):
        rows = [{"name": "a"} | each for each in rows or [row]]
        header = list(dict.fromkeys(column for each in rows for column in each))
        lines = [header, *([str(each.get(column, "")) for column in header] for each in rows)]
        path = tmp_path / "input.csv"
        path.write_text("\n".join(",".join(line) for line in lines), "utf-8")
        return path

    return write


@pytest.fixture
def keys():
    return lambda result: [notice.key.removeprefix("models.") for notice in result.notices]
