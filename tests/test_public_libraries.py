"""A library's private parts change without notice, and would tie Peatwatch to one version."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (start + alias.name for alias in node.names)


def is_private(name):
    return any(part.startswith("_") and not part.endswith("__") for part in name.split("."))


def test_only_one_private_part_of_a_library_is_imported():
    names = {name for path in (ROOT / "peatwatch").rglob("*.py") for name in imported_names(path)}
    assert "rasterio" in names
    private = [name for name in names if is_private(name) and not name.startswith("peatwatch")]
    assert private == ["pyogrio._geometry.GEOMETRY_TYPES"]  # it cannot read all heights without
