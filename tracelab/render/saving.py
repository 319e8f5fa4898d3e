"""Results as files. Each is written whole or not at all, and never over a file that was read."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from tracelab.errors import OutputError, UsageError
from tracelab.files import replacing
from tracelab.results import Analysis, Result

DOCUMENTS = (".html", ".md", ".json")
PICTURES = (".png", ".svg")


def check_ending(path: Path, endings: Sequence[str]) -> str:
    if path.suffix.lower() not in endings:
        raise UsageError(
            f"Cannot tell how to write {path}. End its name in {' or '.join(endings)}."
        )
    return path.suffix.lower()


def check_output(path: Path, sources: Sequence[Path]) -> Path:
    for source in sources:
        with suppress(OSError):  # one that does not exist is not the other
            if path.samefile(source):
                raise OutputError(f"{path} is an input, and would be lost. Choose another name.")
    return path


def save(result: Result, path: Path) -> Path:
    check_ending(path, DOCUMENTS)
    return _write(result, path, result.to_json().encode())


def _write(result: Result, path: Path, content: bytes) -> Path:
    logs = [result, getattr(result, "after", None)]
    inputs = [Path(name) for log in logs if isinstance(log, Analysis) for name in log.input.files]
    with replacing(check_output(path, inputs)) as scratch:
        scratch.write_bytes(content)
    return path
