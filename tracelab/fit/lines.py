"""Separate lines: backends that each have their own queue, and how requests are dealt to them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tracelab.arrays import Floats, Ints
from tracelab.fit.structure import Stays

Routing = Literal["random", "round-robin", "shortest"]
_MOST_LINES = 256
_FEWEST_PER_LINE = 30


@dataclass(frozen=True)
class Lines:
    shares: tuple[float, ...] = (1.0,)
    """Of the requests."""
    demands: tuple[float, ...] = (1.0,)
    """Each line's mean demand over that of all."""
    routing: Routing = "random"

    @property
    def count(self) -> int:
        return len(self.shares)

    @property
    def alike(self) -> bool:
        return len(set(self.shares)) == len(set(self.demands)) == 1

    @property
    def busiest(self) -> float:
        """The share of all work that the busiest line gets."""
        if self.routing == "shortest":
            return 1 / self.count
        return max(share * demand for share, demand in zip(self.shares, self.demands, strict=True))

    def resized(self, count: int) -> "Lines":
        return Lines((1 / count,) * count, (1.0,) * count, self.routing)


def rows_by_line(server: Ints) -> list[Ints]:
    """The rows of each backend, if there are several and each has enough to judge by."""
    counts = np.bincount(server)
    if not 1 < len(counts) <= _MOST_LINES or np.median(counts) < _FEWEST_PER_LINE:
        return []
    return np.split(np.argsort(server, kind="stable"), np.cumsum(counts)[:-1])


def fit_lines(served: Stays, server: Ints, demand: Floats) -> Lines:
    """Lines count as equal unless they differ by more than chance and by enough to matter."""
    counts = np.bincount(server)
    lines = Lines(routing=_routing(served, server)).resized(len(counts))
    shares, demands = lines.shares, lines.demands
    if _differ(counts / counts.mean(), 1 / np.sqrt(counts.mean())):
        shares = tuple((counts / counts.sum()).tolist())
    means = np.bincount(server, demand) / counts / demand.mean()
    if _differ(means, demand.std() / demand.mean() / np.sqrt(counts)):
        demands = tuple(means.tolist())
    return Lines(shares, demands, lines.routing)


def _differ(ratios: Floats, error: Floats | float) -> bool:
    return bool(np.any(np.abs(ratios - 1) > np.maximum(4 * error, 0.02)))


def _routing(served: Stays, server: Ints) -> Routing:
    count = int(server.max()) + 1
    fewest, found = np.full(len(server), len(server)), np.empty(len(server), np.int64)
    inside_sum = np.zeros(len(server))
    for line in range(count):
        own = server == line
        gone = np.searchsorted(np.sort(served.departure[own]), served.arrival, side="right")
        inside = np.cumsum(own) - own - gone
        fewest, found[own] = np.minimum(fewest, inside), inside[own]
        inside_sum += inside
    if (found - fewest).mean() < 0.15 * (inside_sum / count - fewest).mean():
        return "shortest"
    # Dealt in turn, a line's requests are evenly spaced, even when several proxies deal.
    spacing = np.concatenate([np.diff(np.flatnonzero(server == line)) for line in range(count)])
    shares = np.bincount(server) / len(server)
    expected = np.repeat(1 / shares, np.bincount(server) - 1)
    scatter = np.mean((spacing - expected) ** 2) / np.mean(expected * (expected - 1))
    return "round-robin" if scatter < 0.4 else "random"
