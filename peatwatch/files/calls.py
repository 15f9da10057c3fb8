"""What all public calls share: the kinds of input that they take, their errors, and their repr."""

import inspect
import os
from collections.abc import Callable, Iterator, Sized
from contextlib import ExitStack, contextmanager
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias, TypeVar, Union

from peatwatch.errors import InputError, PeatwatchError
from peatwatch.files.frames import SCRATCH_PREFIX, is_frame, remembered_file, save_frame
from peatwatch.files.storing import writing

if TYPE_CHECKING:
    import pandas as pd

# A run is path-like too.
AnyPath: TypeAlias = str | os.PathLike[str]
PathOrFrame: TypeAlias = Union[AnyPath, "pd.DataFrame"]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def public_call(
    *, tables: str = "", features: str = ""
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Turn a call's runs and data frames into paths, and a failure to write into `OutputError`.

    Args:
        tables: The names of the arguments that take a table, with spaces between them.
        features: The names of those that take a table or a vector file.
    """
    with_geometry = dict.fromkeys(tables.split(), False) | dict.fromkeys(features.split(), True)

    def decorate(call: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        names = list(inspect.signature(call).parameters)

        @wraps(call)
        def public(*args: Any, **kwargs: Any) -> _Result:
            with writing(), ExitStack() as stack:
                inputs = _Inputs(with_geometry, stack)
                in_order = [*map(inputs.as_path, names, args), *args[len(names) :]]
                by_name = {name: inputs.as_path(name, value) for name, value in kwargs.items()}
                return call(*in_order, **by_name)

        return public

    return decorate


class _Inputs:
    """The arguments of one call. Its frames are files until ``stack`` is closed."""

    def __init__(self, with_geometry: dict[str, bool], stack: ExitStack) -> None:
        self.with_geometry, self.stack = with_geometry, stack

    def as_path(self, name: str, value: Any, number: str = "") -> Any:
        """Return the path that a run or a frame stands for. Any other value stays as it is."""
        if isinstance(value, os.PathLike):
            return Path(value)
        if name in self.with_geometry and isinstance(value, list | tuple):
            return [self.as_path(name, each, f"_{at}") for at, each in enumerate(value, 1)]
        if not is_frame(value):
            return value
        if name not in self.with_geometry:
            raise InputError(
                f"{name} cannot be a {type(value).__name__} in this call. Give a path, a plain "
                "value or a list, as help() describes it."
            )
        if path := remembered_file(value):
            return path
        folder = self.stack.enter_context(_scratch(name))
        return save_frame(value, folder / f"{name}{number}", self.with_geometry[name])


@contextmanager
def _scratch(name: str) -> Iterator[Path]:
    """Yield a folder for an argument's frame, and keep its path out of any error."""
    with TemporaryDirectory(prefix=SCRATCH_PREFIX, ignore_cleanup_errors=True) as folder:
        try:
            yield Path(folder)
        except PeatwatchError as error:
            error.args = (str(error).replace(folder + os.sep, ""),)
            for file in (each.name for each in Path(folder).iterdir() if each.name in str(error)):
                error.add_note(f"{file} stands for the data frame given as {name}.")
            raise


def short_repr(members: str) -> Callable[[object], str]:
    """Return a ``__repr__`` that shows some members of a result, and only counts their items.

    >>> class Total:
    ...     area_ha, interval_95, notices = 1 / 3, [0.25, 1234567.8], ["a", "b", "c"]
    ...     __repr__ = short_repr("area_ha interval_95 notices")
    >>> Total()
    <Total area_ha=0.333, interval_95=[0.25, 1234567.8], notices: 3>
    """

    def shown(name: str, value: Any) -> str:
        if isinstance(value, float):
            return f"{name}={_rounded(value)}"
        if isinstance(value, list) and value and all(isinstance(v, int | float) for v in value):
            return f"{name}={list(map(_rounded, value))}"
        if isinstance(value, Sized) and not isinstance(value, str):
            return f"{name}: {len(value)}"
        return f"{name}={os.fspath(value) if isinstance(value, os.PathLike) else value!r}"

    def describe(result: object) -> str:
        parts = (shown(name, getattr(result, name)) for name in members.split())
        return f"<{type(result).__name__} {', '.join(parts)}>"

    return describe


def _rounded(value: float) -> float:
    """Keep one decimal, or three digits of a small number."""
    if isinstance(value, int):
        return value
    return round(float(value), 1) if abs(value) >= 10 else float(f"{value:.3g}")
