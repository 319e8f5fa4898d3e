"""One run of a textbook model, through the leanest kernel that covers it."""

from typing import NamedTuple

import numpy as np

from tracelab.arrays import Floats, Ints
from tracelab.errors import UsageError
from tracelab.simulation import engine, replay
from tracelab.simulation.replay import UNLIMITED, Passage
from tracelab.simulation.sampling import MOST_REQUESTS, Sampler
from tracelab.theory import Spec


class Run(NamedTuple):
    passage: Passage
    demand: Floats
    line: Ints | None = None
    user: Ints | None = None


def run(spec: Spec, requests: int, draw: Sampler) -> Run:
    """`requests` arrivals at a system that starts empty."""
    if spec.lines > engine.MOST_LINES or (spec.users or 0) > MOST_REQUESTS:
        raise UsageError(
            f"A simulation takes at most {engine.MOST_LINES:,} lines and {MOST_REQUESTS:,} users."
        )
    demand = draw.times(spec.service_time, spec.service_cv, requests)
    if spec.arrival_rate is None:
        release = draw.first_wakes(spec.think_time or 0, spec.users or 0)
    else:
        release = draw.arrivals(spec.arrival_rate, spec.arrival_cv, requests)
    patience = draw.times(spec.patience, 1, requests) if spec.patience else None
    servers = min(spec.servers or requests, requests)
    cores = np.ones(servers) if spec.discipline == "ps" else None
    if spec.users or spec.balking or spec.lines > 1:
        return _by_events(spec, release, demand, patience, cores, draw)
    if cores is not None:
        return Run(replay.shared(release, demand, cores, capacity=spec.capacity), demand)
    return Run(replay.fcfs(release, demand, servers, spec.capacity, patience), demand)


def _by_events(
    spec: Spec,
    release: Floats,
    demand: Floats,
    patience: Floats | None,
    cores: Floats | None,
    draw: Sampler,
) -> Run:
    count = len(demand)
    visits = engine.new_visits(count)
    visits["demand"] = demand
    visits["station"] = draw.rng.integers(spec.lines, size=count)
    visits["pause"] = draw.times(spec.think_time or 0, spec.arrival_cv, count)
    visits["room"] = spec.capacity or UNLIMITED
    if patience is not None:
        visits["patience"] = patience
    if spec.balking and spec.servers:
        places = np.minimum(draw.rng.geometric(spec.balking, count) - 1, UNLIMITED)
        visits["room"] = np.minimum(visits["room"], spec.servers + places)
    workers = spec.servers if cores is None else None
    dealing: engine.Dealing = "jockeying" if spec.jockeying else "random"
    service = engine.Service(workers, cores, spec.lines, dealing)
    engine.run(visits, release, [service], closed=bool(spec.users))
    return Run(
        Passage(visits["arrival"], visits["start"], visits["departure"]),
        demand,
        visits["station"] if spec.lines > 1 else None,
        visits["user"] if spec.users else None,
    )
