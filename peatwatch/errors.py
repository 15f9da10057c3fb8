"""The errors that Peatwatch raises on purpose. Each message names a cause and a remedy."""


class PeatwatchError(Exception):
    """The base of every error that a caller should expect."""

    exit_code = 3


class InputError(PeatwatchError):
    """A file, option or value that the user must change."""

    exit_code = 2


class ImageryError(PeatwatchError):
    """A catalogue or its files could not be read; the same command may work later."""


class OutputError(PeatwatchError):
    """A result could not be written."""
