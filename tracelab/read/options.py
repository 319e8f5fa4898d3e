"""What a user can say about a log when detection is not enough."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Limits:
    """Bounds on what is read, far above real logs, so that a wrong file is refused quickly."""

    line_bytes: int = 16 * 2**20
    columns: int = 2_000
    json_depth: int = 64
    decompressed_bytes: int = 2**40
    """For one file."""
    compression_ratio: int = 500
    """How many times its own size a file may unpack to, once it is past 256 MB."""
    document_bytes: int = 64 * 2**20
    """For what has to be parsed whole: one JSON document, or a workbook once unpacked."""


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line flag of the same name. None means "detect it"."""

    format: str | None = None
    arrival: str | None = None
    start: str | None = None
    departure: str | None = None
    duration: str | None = None
    date: str | None = None
    unit: str | None = None
    date_order: str | None = None
    stamp: str | None = None
    timezone: str | None = None
    pattern: str | None = None
    log_format: str | None = None
    where: tuple[str, ...] = ()
    """Conditions as typed: `COL=VALUE` or `COL!=VALUE`."""
    by: str | None = None
    gauge: str | None = None
    limits: Limits = field(default_factory=Limits)
