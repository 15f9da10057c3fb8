"""What a run keeps of a file of reference labels: nothing that the assessment did not use."""

from collections.abc import Sequence
from pathlib import Path

from peatwatch.files.storing import file_checksum
from peatwatch.files.tables.writer import write_csv
from peatwatch.runs.records.assessment import NamedFile
from peatwatch.sampling.reference import ReferenceLabel

_COLUMNS = (
    "point_id", "longitude", "latitude", "year", "baseline_year", "class", "baseline_class",
    "since", "stratum", "plot", "repeat", "doubt", "baseline_doubt", "interpreter",
)  # fmt: skip


def write_extract(path: Path, labels: Sequence[ReferenceLabel]) -> NamedFile:
    """Write labels as a plain table that `read_reference` reads. Interpreters become numbers."""
    people = {name: n for n, name in enumerate(dict.fromkeys(a.interpreter for a in labels), 1)}
    rows = [
        [
            *(label.point_id, *(label.position or (None, None)), label.year, label.baseline_year),
            *(
                "skip" if label.is_skipped else label.cover,
                label.baseline_cover,
                label.since or None,
            ),
            *(label.stratum, label.plot),
            *(
                "yes" * each
                for each in (label.is_repeat, label.is_unsure, label.is_baseline_unsure)
            ),
            people[label.interpreter] if label.interpreter else None,
        ]
        for label in labels
    ]
    write_csv(path, _COLUMNS, rows)
    return {"name": path.name, "sha256": file_checksum(path)}
