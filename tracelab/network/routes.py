"""Requests as runs of visits, drawn from a routing matrix or from a log, and played out."""

from typing import NamedTuple

import numpy as np

from tracelab.arrays import Flags, Floats, Ints
from tracelab.network.model import Network
from tracelab.simulation import engine
from tracelab.simulation.replay import UNLIMITED
from tracelab.simulation.sampling import Sampler

_NEIGHBOURS = 32


class Routes(NamedTuple):
    """One entry a visit, request after request."""

    station: Ints
    work: Floats
    """In units of the station's mean service time."""
    pause: Floats
    """Seconds until the next visit; after the last, the user's think time."""
    last: Flags

    @property
    def first(self) -> Ints:
        """Where each request begins."""
        return np.flatnonzero(np.roll(self.last, 1))

    def take(self, rows: Ints | slice) -> "Routes":
        return Routes(self.station[rows], self.work[rows], self.pause[rows], self.last[rows])


def random_routes(network: Network, requests: int, draw: Sampler) -> Routes:
    """Each step follows the routing matrix."""
    leaves = len(network.nodes)
    thresholds = np.cumsum(network.matrix, axis=1)
    who = np.arange(requests)
    where = draw.rng.choice(leaves, requests, p=network.entries / network.entries.sum())
    steps = []
    while len(who):
        steps.append((who, where))
        where = (draw.rng.random(len(who))[:, None] >= thresholds[where]).sum(axis=1)
        who, where = who[where < leaves], where[where < leaves]
    station, last = _by_request(steps)
    work, pause = np.empty(len(station)), np.zeros(len(station))
    for index, node in enumerate(network.nodes.values()):
        here = station == index
        work[here] = draw.times(1.0, node.service_cv, int(here.sum()))
    pause[last] = draw.times(network.think_time, network.arrival_cv, requests)
    return Routes(station, work, pause, last)


def _by_request(steps: list[tuple[Ints, Ints]]) -> tuple[Ints, Flags]:
    """From who was where at each step, the places request after request, and which are last."""
    who, where = map(np.concatenate, zip(*steps, strict=True))
    order = np.argsort(who, kind="stable")
    return where[order], np.diff(who[order], append=-1) != 0


def completed(cut: Routes, rng: np.random.Generator) -> Routes:
    """Where a visit was never served (its work is NaN), go on as a served one there did.

    Leaving lost requests out instead would favour short routes, which risk less.
    """
    served = np.flatnonzero(~np.isnan(cut.work))
    served = served[np.argsort(cut.station[served], kind="stable")]
    starts, ends = (np.searchsorted(cut.station[served], cut.station + up) for up in (0, 1))
    row = cut.first
    steps: list[tuple[Ints, Ints]] = []
    who, longest = np.arange(len(row)), int(np.diff(row, append=len(cut.last)).max())
    while len(who) and len(steps) < 10 * longest:
        lost = np.isnan(cut.work[row])
        row[lost] = served[rng.integers(starts[row[lost]], ends[row[lost]])]
        steps.append((who, row))
        who, row = who[~cut.last[row]], row[~cut.last[row]] + 1
    rows, last = _by_request(steps)
    return cut.take(rows)._replace(last=last)


def reshuffled(logged: Routes, requests: int, rng: np.random.Generator) -> Routes:
    """The log's own requests, whole and in runs of neighbours, in a new order on each pass."""
    first = logged.first
    runs = np.arange(0, len(first), _NEIGHBOURS)
    passes = [rng.permutation(runs) for _ in range(requests // len(first) + 1)]
    chosen = (np.concatenate(passes)[:, None] + np.arange(_NEIGHBOURS)).ravel()
    chosen = chosen[chosen < len(first)][:requests]
    lengths = np.diff(first, append=len(logged.last))[chosen]
    shifts = first[chosen] - (np.cumsum(lengths) - lengths)
    return logged.take(np.repeat(shifts, lengths) + np.arange(lengths.sum()))


def play(network: Network, routes: Routes, release: Floats, draw: Sampler) -> engine.Records:
    """The visits with their times. Their `station` counts the lines of all stations in turn."""
    nodes, count = list(network.nodes.values()), len(routes.station)

    def of_each_visit(values: list[float]) -> Floats:
        return np.array(values)[routes.station]

    lines = [node.lines for node in nodes]
    visits = engine.new_visits(count)
    visits["demand"] = routes.work * of_each_visit([node.service_time for node in nodes])
    visits["pause"] = routes.pause + of_each_visit([node.structure.outside for node in nodes])
    visits["last"], visits["station"] = routes.last, routes.station
    if max(lines) > 1:
        chosen = draw.rng.integers(np.array(lines)[routes.station])
        visits["station"] = (np.cumsum(lines) - lines)[routes.station] + chosen
    if not network.lossless:
        visits["room"] = of_each_visit([node.capacity or UNLIMITED for node in nodes])
        patience = of_each_visit([node.patience or np.inf for node in nodes])
        visits["patience"] = patience * draw.times(1.0, 1.0, count)
    engine.run(visits, release, [node.service for node in nodes], closed=bool(network.users))
    return visits
