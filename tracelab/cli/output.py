"""Run one function of the API, and deliver its result."""

import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import click

from tracelab.errors import OutputError
from tracelab.render.text import plain, shorten

_OVERVIEW = ("states", "network", "response")


def answer(
    function: Callable[..., Any],
    *arguments: Any,
    as_json: bool,
    full: bool = False,
    output: Path | None = None,
    plots: Path | None = None,
    plot: Path | None = None,
    plot_format: Literal["png", "svg"] = "png",
    **flags: Any,
) -> Any:
    from tracelab.render import saving

    if output:
        saving.check_ending(output, saving.DOCUMENTS)
    if plot:
        saving.check_ending(plot, saving.PICTURES)
    given = {name: value for name, value in flags.items() if _is_given(value)}
    written = []
    with _progress() as tell:
        if "scheduler" in flags:  # only the commands that study a log report their steps
            given["progress"] = tell
        result = function(*arguments, **given)
        tell("Writing")
        if output:
            written.append(str(result.save(output)))
        if plot:
            written.append(str(saving.save_picture(result, plot, _OVERVIEW)))
        if plots:
            written.append(f"{len(result.save_plots(plots, plot_format))} plots to {plots}")
    _show(result, written, as_json, full)
    return result


def _is_given(value: Any) -> bool:
    return value not in (None, ()) and value is not False


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Working") as status:
        yield lambda words: status.update(Text(plain(words)))


def _show(result: Any, written: list[str], as_json: bool, full: bool) -> None:
    news = [plain(f"Wrote {each}") for each in written]
    if as_json:
        _emit(result.to_json() + "\n")
    else:
        from tracelab.render.terminal import as_text

        colour = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        text = as_text(
            result, _width(), colour=colour and not os.environ.get("NO_COLOR"), full=full
        )
        _emit("\n".join([text, *[""] * bool(news), *news, ""]))
    for line in _warnings(result) + news * as_json:
        with suppress(OSError):
            click.echo(line, err=True)


def _warnings(result: Any) -> list[str]:
    lines = []
    for warning in getattr(result, "warnings", ()):
        text = f"Warning ({warning.code}): {warning.message}"
        paste = result.input.finer_stamps or ""
        words = text.removesuffix(paste)
        lines += textwrap.wrap(
            plain(words),
            _width(),
            subsequent_indent="  ",
            break_on_hyphens=False,
            break_long_words=False,
        )
        lines += [f"    {plain(line)}" for line in text[len(words) :].splitlines()]  # never wrapped
        if warning.code == "skipped-rows":
            rows = [row for row in result.input.skipped_rows if row.text]
            lines += [shorten(plain(f"  line {row.line}: {row.text}"), _width()) for row in rows]
    return lines


def _width() -> int:
    return min(max(shutil.get_terminal_size().columns, 20), 120)


def _emit(text: str) -> None:
    try:
        click.echo(text, nl=False, color=True)
    except OSError as error:
        # Python flushes once more as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has seen enough
            raise OutputError(f"Cannot write to standard output: {error.strerror}.") from error
