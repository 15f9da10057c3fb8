"""How a long command tells its caller where it stands."""

from collections.abc import Callable

# Told the stage, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    """Ignore the progress of a run that nobody watches."""
