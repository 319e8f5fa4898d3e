"""Run one function of the API, and deliver its result."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import click

from tracelab.errors import OutputError


def answer(
    function: Callable[..., Any],
    *arguments: Any,
    as_json: bool,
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
    given = {
        k: value for k, value in flags.items() if value not in (None, ()) and value is not False
    }
    written = []
    with _progress() as tell:
        if "scheduler" in flags:  # only the commands that study a log report their steps
            given["progress"] = tell
        result = function(*arguments, **given)
        tell("Writing")
        if output:
            written.append(result.save(output))
        if plot:
            written.append(saving.save_sheet(result, plot))
        if plots:
            written += result.save_plots(plots, plot_format)
    _show(result, written, as_json)
    return result


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.text import Text

    from tracelab.render.text import plain

    with Console(stderr=True).status("Working") as status:
        yield lambda words: status.update(Text(plain(words)))


def _show(result: Any, written: list[Path], as_json: bool) -> None:
    _emit(result.to_json() + "\n")


def _emit(text: str) -> None:
    try:
        click.echo(text, nl=False, color=True)
    except OSError as error:
        # Python flushes once more as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has seen enough
            raise OutputError(f"Cannot write to standard output: {error.strerror}.") from error
