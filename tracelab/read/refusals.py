"""Refusals that need not stop the reading of other files."""

from tracelab.errors import InputError


class Empty(InputError):
    """A file without rows, as a freshly rotated log is."""


class Unrecognised(InputError):
    """A file that is no log of any known kind."""
