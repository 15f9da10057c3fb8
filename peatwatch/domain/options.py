"""Declare a setting once, for Python, the project file and the command line."""

from typing import Any

from pydantic import Field


def option(
    default: Any,
    description: str,
    *,
    metavar: str = "",
    group: str = "",
    example: Any = None,
    flag: str = "",
    **limits: Any,
) -> Any:
    """Return a field of a settings model.

    Args:
        default: The value where the user gives none.
        description: What ``--help`` and a new project file say of it.
        metavar: What stands for its value in ``--help``. A switch has none.
        group: The heading that ``--help`` lists it under.
        example: The value that a new project file shows, if not the default.
        flag: Its flag, if that is not its name with ``-`` for ``_``.
        **limits: Pydantic's bounds, such as ``ge``.
    """
    shown: dict[str, Any] = {"metavar": metavar, "group": group, "flag": flag}
    return Field(
        default, description=description, examples=[example], json_schema_extra=shown, **limits
    )
