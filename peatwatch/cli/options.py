"""The options that commands share, made from the fields of the settings models."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from peatwatch.domain.assumptions import Assumptions
from peatwatch.domain.options import option
from peatwatch.domain.settings import Settings

Command = Callable[..., None]

# It belongs to one call, so no project file or manifest holds it.
_COLUMN = FieldInfo.from_annotated_attribute(
    tuple[str, ...],
    option(
        (),
        "Read a table's HEADING as the column NAME; ignore=HEADING leaves it out. Repeatable.",
        metavar="NAME=HEADING",
        group="Reading files",
    ),
)
_FIELDS = {**Settings.model_fields, "column": _COLUMN, **Assumptions.model_fields}

SETTINGS = tuple(name for name in Settings.model_fields if name != "sites")
ASSUMPTIONS = tuple(Assumptions.model_fields)
TABLES = ("column", "encoding")
VECTORS = ("layer", "crs")


def with_options(*names: str, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command the flags of some settings. Those that the user gives arrive as ``**options``.

    Values arrive as text, so that the models can read a decimal comma or a percent sign.
    """
    added = [_parameter(name) for name in dict.fromkeys(names) if name not in without]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_given(**arguments: Any) -> None:
            unset = {each.name for each in added if arguments[each.name] in (None, [])}
            command(**{name: value for name, value in arguments.items() if name not in unset})

        own = inspect.signature(command).parameters.values()
        parameters = [*(each for each in own if each.kind != each.VAR_KEYWORD), *added]
        vars(with_given)["__signature__"] = inspect.Signature(parameters)
        with_given.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_given

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    field = _FIELDS[name]
    shown: Any = field.json_schema_extra
    flag = shown["flag"] or f"--{name.replace('_', '-')}"
    declared = typer.Option(
        f"{flag}/--no-{flag[2:]}" if field.default is True else flag,
        metavar=shown["metavar"] or None,
        help=f"{field.description}{_default(field.default)}",
        rich_help_panel=shown["group"],
        show_default=False,
    )
    annotation = Annotated[_typed_as(field.annotation) | None, declared]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _typed_as(annotation: Any) -> Any:
    if get_origin(annotation) is dict:
        return list[str]
    single = Path if Path in get_args(annotation) else bool if annotation is bool else str
    return list[single] if get_origin(annotation) is tuple else single  # type: ignore[valid-type]


def _default(value: object) -> str:
    match value:
        case _ if not value:
            return ""
        case True:
            value = "on"
        case tuple():
            value = ",".join(map(str, value))
        case float():
            value = f"{value:,.10g}"
    return f" Default: {value}."
