"""Traces for the tests of measuring, and a log that comes in pieces."""

import heapq
from dataclasses import dataclass

import numpy as np
import polars as pl

from tracelab.trace import OUTCOME, Reading, Trace

SECOND = 10**9


def trace(arrival, departure, *, reading=None, outcome=None, start=None, **columns):
    """A trace from times in seconds. None or NaN is a time that is missing."""
    frame = pl.DataFrame({"arrival": _times(arrival), "departure": _times(departure), **columns})
    if start is not None:
        frame = frame.with_columns(start=_times(start))
    if outcome is None:
        outcome = np.where(frame["departure"].is_null(), "unfinished", "completed")
    frame = frame.with_columns(outcome=pl.Series(outcome, dtype=pl.String).cast(OUTCOME))
    return Trace(frame, reading or Reading("csv"))


def _times(seconds):
    microseconds = pl.Series(np.array(seconds, float) * 1e6).fill_nan(None).round()
    return microseconds.cast(pl.Int64) * 1000


def poisson(rate, count, seed=0):
    return np.random.default_rng([seed, 1]).exponential(1 / rate, count).cumsum()


def serve(arrival, mean_service, servers=1, seed=0):
    """The starts and the departures at exponential servers, first come, first served."""
    service = np.random.default_rng([seed, 2]).exponential(mean_service, len(arrival))
    free, start = [0.0] * servers, []
    for time, demand in zip(arrival.tolist(), service.tolist(), strict=True):
        start.append(max(time, free[0]))
        heapq.heapreplace(free, start[-1] + demand)
    return np.array(start), start + service


def queue(rate=30, count=10_000, mean_service=0.02, servers=1, seed=0):
    arrival = poisson(rate, count, seed)
    return arrival, serve(arrival, mean_service, servers, seed)[1]


def codes(measurement):
    return {caveat.code for caveat in measurement.caveats}


@dataclass(frozen=True)
class Pieces:
    """A log in batches of `size` rows, three to a part."""

    whole: Trace
    size: int

    def batches(self, columns=None, only=None):
        for number, frame in enumerate(self.whole.frame.iter_slices(self.size)):
            if only is None or number in only:
                yield Trace(frame, self.whole.reading)

    def parts(self):
        frames = self.whole.frame.iter_slices(3 * self.size)
        return [Pieces(Trace(frame, self.whole.reading), self.size) for frame in frames]
