"""Changes in tonnes as the summaries of runs, accounts and assessments print them."""

from collections.abc import Sequence


def tonnes(value: float | None) -> str:
    """
    >>> [tonnes(value) for value in (-1234.4, 9.96, 2.34, -0.001, None)]
    ['-1,234', '+10', '+2.3', '0', 'missing']
    """
    if value is None:
        return "missing"
    return format(value, "+.1f" if abs(value) < 9.95 else "+,.0f") if round(value, 1) else "0"


def tonnes_between(bounds: Sequence[float]) -> str:
    """
    >>> tonnes_between([-12.2, 0.4])
    '-12 to +0.4'
    """
    return " to ".join(map(tonnes, bounds))
