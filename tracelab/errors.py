"""What can go wrong: exceptions stop an answer, caveats qualify one."""

from dataclasses import dataclass


class TracelabError(Exception):
    """The base of every exception that tracelab raises. Its text gives the cause and the remedy."""


class InputError(TracelabError):
    """A log or another input file cannot be read."""


class UsageError(TracelabError):
    """An argument makes no sense, such as a malformed change or a negative rate."""


class OutputError(TracelabError):
    """A result or a temporary file cannot be written."""


@dataclass(frozen=True)
class Caveat:
    """A warning on a result: a stable `code`, and a message with figure, effect and next step."""

    code: str
    message: str
