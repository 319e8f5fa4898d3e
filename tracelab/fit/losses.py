"""Requests that were never served: rejected by a full system, or tired of waiting."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tracelab.arrays import Flags, Floats
from tracelab.fit.sample import Sample

FEWEST_LOSSES = 5


def fit_capacity(sample: Sample) -> int | None:
    """K, if rejections came only with about K inside, and next to nobody got in past that."""
    rejected, entered = sample.ending("rejected")["arrival"], sample.entered.stays
    if len(rejected) < FEWEST_LOSSES:
        return None
    came = np.searchsorted(entered.arrival, rejected, side="right")
    found = came - np.searchsorted(entered.departures, rejected, side="right")
    capacity = int(np.bincount(found.clip(0)).argmax())
    slack = 1 + capacity // 20  # rounding miscounts by a little
    when_full = np.mean(found >= capacity - slack) > 0.9
    admitted_anyway = np.sum(entered.crowd >= capacity)
    return capacity if capacity and when_full and admitted_anyway < 0.25 * len(rejected) else None


def fit_line_capacity(sample: Sample) -> int | None:
    """The same for separate lines, where each rejection names its backend."""
    if sample.ending("rejected").frame["server"].null_count():
        return None
    names = sample.ending("rejected").frame["server"].unique()
    lines = (sample.where(pl.col("server") == name) for name in names)
    found = {fit_capacity(line) for line in lines if len(line.entered)} - {None}
    return found.pop() if len(found) == 1 else None


@dataclass(frozen=True, eq=False)
class Patience:
    """How long requests are willing to wait, as a cumulative hazard."""

    waits: Floats
    hazard: Floats
    exponential: bool

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self._at(rng.standard_exponential(count))

    @property
    def mean(self) -> float:
        return float(self._at(-np.log((np.arange(4000) + 0.5) / 4000)).mean())

    def _at(self, hazard: Floats) -> Floats:
        return np.interp(hazard, self.hazard, self.waits)


def fit_patience(wait: Floats, gave_up: Flags) -> Patience | None:
    """Nelson-Aalen, since those who were served only showed that their patience was longer."""
    if gave_up.sum() < FEWEST_LOSSES:
        return None
    order = np.argsort(wait, kind="stable")
    wait, gave_up = wait[order], gave_up[order]
    still_waiting = np.arange(len(wait), 0, -1)
    hazard = np.cumsum(gave_up / still_waiting)[gave_up]
    exposure = (np.cumsum(wait) + wait * (still_waiting - 1))[gave_up]
    # Under a constant hazard, giving up is uniform on the scale of total time waited.
    evenly = np.arange(1, len(hazard) + 1) / len(hazard)
    if np.abs(exposure / wait.sum() - evenly).max() < 0.02 + 1.6 / np.sqrt(len(hazard)):
        return Patience(np.array([0, 50 * wait.sum() / len(hazard)]), np.array([0.0, 50.0]), True)
    # Past the longest wait, the hazard stays as it was over the last quarter of the cases.
    late = len(hazard) * 3 // 4
    tail = (wait.sum() - exposure[late]) / (len(hazard) - late)
    waits = wait[gave_up]
    return Patience(
        np.concatenate([[waits[0]], waits, [waits[-1] + 50 * tail]]),
        np.concatenate([[0], hazard, [hazard[-1] + 50]]),
        False,
    )
