"""Errors that are reported in one line, without a traceback."""


class InputError(Exception):
    """Bad usage, config or input. The message names the cause."""


class OperationalError(Exception):
    """Something outside, such as a broker or a disk, has failed."""
