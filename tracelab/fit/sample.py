"""The requests that a model is fitted on, as arrays of seconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tracelab.arrays import Flags, Floats, Ints
from tracelab.fit.structure import Stays
from tracelab.trace import Trace
from tracelab.units import NANOSECONDS

FEWEST_REQUESTS = 100
"""That a model can be fitted on."""
_LABELS = ("server", "class", "user")


@dataclass(frozen=True, eq=False)
class Sample:
    """One row a request, in order of arrival.

    `arrival`, `start` and `departure` are seconds on a clock that lets each block drain before the
    next. `seamless` is the arrival without those pauses, which would pass for lulls in the load.
    `moment` is the arrival in the trace's nanoseconds, and `row` its place in the blocks.
    """

    frame: pl.DataFrame
    step: float
    """The resolution of the timestamps."""

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, column: str) -> Floats:
        return self.frame[column].to_numpy()

    def has(self, column: str) -> bool:
        """Whether most served requests have a value there."""
        served = self.served.frame
        return column in served.columns and served[column].null_count() < 0.1 * len(served)

    def where(self, keep: pl.Expr | Flags) -> "Sample":
        return Sample(self.frame.filter(keep), self.step)

    def ending(self, *outcomes: str) -> "Sample":
        return self.where(pl.col("outcome").is_in(outcomes))

    @cached_property
    def served(self) -> "Sample":
        return self.ending("completed", "error")

    @cached_property
    def entered(self) -> "Sample":
        """Those that came in and left."""
        return self.ending("completed", "error", "abandoned")

    @cached_property
    def stays(self) -> Stays:
        # Rounded times sit on a lattice, which would flatter any structure that stays on it.
        blur = np.random.default_rng(0).uniform(-0.5, 0.5, len(self)) * self.step
        return Stays(self["arrival"].copy(), self["departure"] + blur)

    @property
    def response(self) -> Floats:
        return self["departure"] - self["arrival"]

    def codes(self, column: str) -> Ints:
        """A label as 0, 1, 2..."""
        ranks = self.frame[column].cast(pl.String).fill_null("").rank("dense")
        return ranks.to_numpy().astype(np.int64) - 1

    def excerpt(self, keep: Flags) -> "Sample":
        """Runs of rows, moved together in time so that no gap is left between them."""
        run = np.cumsum(keep & ~np.append(False, keep[:-1]))
        runs = self.frame.with_columns(run=run).filter(keep).partition_by("run", include_key=False)
        return Sample(_joined(runs), self.step)


def sample_of(blocks: Sequence[Trace]) -> Sample:
    frames, rows = [], 0
    for block in blocks:
        if len(block.frame):
            frames.append(_in_seconds(block).with_columns(pl.col("row") + rows))
            rows += len(block.frame)
    return Sample(_joined(frames), blocks[0].reading.resolution)


def is_coarse(step: float, response: float) -> bool:
    """Whether rounding makes up overlap between requests of this mean length."""
    return step > 0.3 * response


def _in_seconds(block: Trace) -> pl.DataFrame:
    frame = block.frame
    times = [name for name in ("arrival", "start", "departure") if name in frame.columns]
    seconds = (pl.col(times) - frame["arrival"].min()) / NANOSECONDS
    frame = frame.select(
        seconds,
        "outcome",
        *(label for label in _LABELS if label in frame.columns),
        moment="arrival",
        row=pl.int_range(pl.len()),
    )
    response = frame.select((pl.col("departure") - pl.col("arrival")).mean()).item()
    if response and is_coarse(block.reading.resolution, response):
        frame = frame.with_columns(pl.col(times) + _within_step(block))
    if frame["arrival"].is_sorted():
        return frame
    # Of two that came within one stamp, the first to leave most likely came first.
    return frame.sort("arrival", "departure", nulls_last=True, maintain_order=True)


def _within_step(block: Trace) -> pl.Series:
    """Where in its second each stamp fell: at random, but in the order that lines were written."""
    chance = pl.Series(
        np.random.default_rng(0).uniform(0, block.reading.resolution, len(block.frame))
    )
    if block.reading.stamp != "end":
        return chance
    stamps = block.frame.select("departure", chance=chance)
    return stamps.select(pl.col("chance").sort().over("departure")).to_series()


def _joined(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    joined, clock, seamless = [], 0.0, 0.0
    for frame in frames:
        arrival = frame["arrival"].to_numpy()
        times = pl.col("^(arrival|start|departure)$") + (clock - arrival[0])
        joined.append(frame.with_columns(times, seamless=arrival - arrival[0] + seamless))
        # The next part starts as this one empties, unless a straggler would leave a long hole.
        length = (arrival[-1] - arrival[0]) * (1 + 1 / len(arrival))
        drain = (frame["departure"].to_numpy() - arrival[-1]).clip(0)
        clock += length + min(float(np.nanmax(drain, initial=0)), 0.01 * length)
        seamless += length
    return pl.concat(joined, how="diagonal_relaxed")
