"""Check a claim, with pictures of the run in its finding.

The accounts load no raster library, so they are handed the function that draws.
"""

from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import ParamSpec

from peatwatch.accounting.claims import check
from peatwatch.files.calls import public_call
from peatwatch.files.documents import DocumentPart

Arguments = ParamSpec("Arguments")


def _draw(folder: Path, years: Mapping[str, int]) -> DocumentPart:
    from peatwatch.report.claimed_sites import before_and_after

    return before_and_after(folder, years)


def _illustrated(
    call: Callable[Arguments, check.ClaimCheck],
) -> Callable[Arguments, check.ClaimCheck]:
    @public_call(tables="claim wells labels factors")
    @wraps(call)
    def illustrated(*args: Arguments.args, **kwargs: Arguments.kwargs) -> check.ClaimCheck:
        return call(*args, **kwargs).illustrated_by(_draw)

    illustrated.__module__ = __name__  # so that pickle finds it
    return illustrated


check_claim = _illustrated(check.check_claim)
