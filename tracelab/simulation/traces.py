"""Simulated times as a Trace, the same as a log that was read."""

import numpy as np
import polars as pl

from tracelab.arrays import Floats, Ints
from tracelab.errors import UsageError
from tracelab.simulation.replay import Passage
from tracelab.trace import OUTCOME, Reading, Trace
from tracelab.units import NANOSECONDS

_LONGEST = 9e9  # seconds that fit in 64 bits of nanoseconds


def numbered(prefix: str, index: Ints | None) -> pl.Series | None:
    return None if index is None else prefix + pl.Series(index + 1).cast(pl.String)


def as_trace(passage: Passage, labels: dict[str, pl.Series | None], *, starts: bool) -> Trace:
    if np.fmax(passage.arrival, passage.departure).max() > _LONGEST:
        raise UsageError("The trace would span more than 285 years: simulate fewer requests.")

    def stamps(seconds: Floats) -> pl.Series:
        return pl.Series(np.rint(seconds * NANOSECONDS), nan_to_null=True).cast(pl.Int64)

    arrival, start, departure = map(stamps, passage)
    outcomes = pl.Series(["completed", "abandoned", "rejected"], dtype=OUTCOME)
    columns = {
        "arrival": arrival,
        "start": start if starts else None,
        "departure": departure.fill_null(arrival),
        "outcome": outcomes.gather(start.is_null().cast(pl.UInt32) + departure.is_null()),
    }
    kept = {name: values for name, values in (columns | labels).items() if values is not None}
    return Trace(pl.DataFrame(kept), Reading("simulation", stamp="both"))
