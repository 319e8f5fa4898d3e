"""The workload of a logged network: its own requests, with their recovered demands."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from tracelab.arrays import Floats, Ints
from tracelab.fit.arrivals import Arrivals
from tracelab.fit.structure import recover
from tracelab.network.journeys import count_routes
from tracelab.network.linked import correlated, stays_of
from tracelab.network.model import Node
from tracelab.network.results import Routing
from tracelab.network.routes import Routes, completed, reshuffled
from tracelab.units import NANOSECONDS

_LONGEST_CYCLE = 2_000_000  # visits


@dataclass(frozen=True, eq=False)
class Logged:
    requests: Routes
    pattern: Arrivals
    method = "simulation of the log's routes, demands and arrival pattern"
    _drawn: dict[int, tuple[Routes, Ints]] = field(default_factory=dict, repr=False)

    @cached_property
    def memoryless(self) -> bool:
        """Any routes and pauses keep the product form; requests that are slow throughout do not."""
        follows = np.flatnonzero(~self.requests.last)
        work = self.requests.work
        return self.pattern.kind == "poisson" and not correlated(work[follows], work[follows + 1])

    def routes(self, requests: int) -> Routes:
        """Every run starts with the same requests, so that scenarios differ by less noise."""
        size = 1 << requests.bit_length()
        if size not in self._drawn:
            routes = reshuffled(self.requests, size, np.random.default_rng(1))
            self._drawn[size] = routes, routes.first
        routes, first = self._drawn[size]
        return routes.take(slice(first[requests]))

    def arrivals(self, rate: float, requests: int) -> Floats:
        # A pattern comes in whole cycles. Where one would be too long a run, its time is squeezed.
        load = rate / self.pattern.rate
        drawn = min(load, max(_LONGEST_CYCLE / len(self.requests.last), 1.0))
        return self.pattern.draw(drawn, requests, np.random.default_rng(2)) * (drawn / load)


def demands(served: pl.DataFrame, node: Node) -> Floats:
    """Of the visits that one station served, which are in order of arrival."""
    stays = stays_of(served)
    line = np.zeros(len(served))
    if node.lines > 1:
        line = served["server"].cast(pl.String).fill_null("").rank("dense").to_numpy()
    work = np.empty(len(served))
    for rows in (np.flatnonzero(line == each) for each in np.unique(line)):
        work[rows] = recover(stays[rows], node.structure).demand
    return work.clip(0)


def logged_routes(visits: pl.DataFrame, names: list[str], think: Floats | None) -> Routes:
    """From visits in the order of their routes, with `work` on those that were served."""
    work = visits.select((pl.col("work") / pl.col("work").mean().over("station")).fill_nan(1.0))
    cut = Routes(
        visits["station"].cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64),
        work["work"].to_numpy(),
        (visits["pause"].fill_null(0).clip(0) / NANOSECONDS).to_numpy(),
        visits["last"].to_numpy(),
    )
    rng = np.random.default_rng(0)
    routes = completed(cut, rng)
    if think is not None:
        routes.pause[routes.last] = np.resize(rng.permutation(think), routes.last.sum())
    return routes


def routing_of(routes: Routes, names: list[str]) -> tuple[dict[str, float], Routing]:
    visits = pl.DataFrame({"station": pl.Series(names).gather(routes.station), "last": routes.last})
    onward = pl.when(~pl.col("last")).then(pl.col("station").shift(-1))
    return count_routes(visits.with_columns(next=onward, outcome=pl.lit("completed")), names)
