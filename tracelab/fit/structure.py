"""How a line is served, and the demands that this implies for the requests in a log."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tracelab.arrays import Floats, Ints
from tracelab.compiled import kernel
from tracelab.fit.results import Discipline


@dataclass(frozen=True)
class Structure:
    servers: int | None = None
    """Workers, or cores under processor sharing. None sets no limit."""
    discipline: Discipline = "fcfs"
    outside: float = 0.0
    """Seconds of each response that are spent away from the servers."""
    contention: tuple[float, ...] = ()
    """The total rate of work with 1, 2, ... in service; it stays level past the end."""

    @property
    def workers(self) -> int | None:
        """How many can be in service at once."""
        return self.servers if self.discipline == "fcfs" else None

    @property
    def sharing(self) -> bool:
        """Whether those in service slow each other."""
        return bool(self.contention) or (self.discipline == "ps" and self.servers is not None)

    @property
    def speed(self) -> Floats:
        """Of each request with 1, 2, ... in service, as the kernels take it."""
        if self.contention:
            return np.array([rate / n for n, rate in enumerate(self.contention, 1)])
        return np.ones(self.servers or 1 << 20)

    @property
    def limit(self) -> float:
        """Seconds of work per second when the line is long."""
        if self.contention:
            return self.contention[: self.workers][-1]
        return self.servers or np.inf


@dataclass(frozen=True, eq=False)
class Stays:
    """The served requests of one line, in order of arrival."""

    arrival: Floats
    departure: Floats

    @cached_property
    def leaving(self) -> Ints:
        return np.argsort(self.departure, kind="stable")

    @cached_property
    def departures(self) -> Floats:
        """In time order."""
        return self.departure[self.leaving]

    @cached_property
    def crowd(self) -> Ints:
        """How many each arrival found inside, not counting those that came with it."""
        before = np.searchsorted(self.arrival, self.arrival, side="left")
        gone = np.searchsorted(self.departures, self.arrival, side="right")
        return (before - gone).clip(0)

    @property
    def most(self) -> int:
        gone = np.searchsorted(self.departures, self.arrival, side="right")
        return int(np.max(np.arange(1, len(gone) + 1) - gone, initial=1))

    def __len__(self) -> int:
        return len(self.arrival)

    def __getitem__(self, rows: slice | Ints) -> "Stays":
        return Stays(self.arrival[rows], self.departure[rows])


def occupancy(arrival: Floats, departures: Floats) -> Floats:
    """The share of time with 0, 1, 2... inside."""
    times = np.concatenate([arrival, departures])
    order = np.argsort(times, kind="stable")
    inside = np.cumsum(np.where(order < len(arrival), 1, -1))
    time_in = np.bincount(inside[:-1].clip(0), np.diff(times[order]))
    return np.asarray(time_in / time_in.sum(), np.float64)


class Recovered(NamedTuple):
    demand: Floats
    """Zero or less where a request left before its turn, which the structure cannot explain."""
    log_speed: float
    """The sum over departures of ln(speed): the Jacobian from demands to departure times."""


def recover(stays: Stays, structure: Structure) -> Recovered:
    """The work done on each request between its start and its departure."""
    came, went, log_speed = stays.arrival, stays.departures - structure.outside, 0.0
    if structure.sharing:
        workers = structure.workers or len(stays)
        came, went, log_speed = _work_done(came, went, structure.speed, workers)
    demand = np.empty(len(stays))
    demand[stays.leaving] = went
    return Recovered(demand - starts(came, went, structure.workers), log_speed)


def starts(arrival: Floats, departures: Floats, workers: int | Ints | None) -> Floats:
    """Request i starts at max(a_i, D_(i-c)), where D is the sorted departures."""
    if workers is None:
        return arrival
    if isinstance(workers, int):
        ahead = departures[: max(len(arrival) - workers, 0)]
        return np.concatenate([arrival[:workers], np.maximum(arrival[workers:], ahead)])
    turn = np.arange(len(arrival)) - workers
    return np.where(turn < 0, arrival, np.maximum(arrival, departures[np.maximum(turn, 0)]))


@kernel
def _work_done(
    arrival: Floats, departures: Floats, speed: Floats, workers: int
) -> tuple[Floats, Floats, float]:
    """Each event on a clock that runs at the speed of the requests in service."""
    count = len(arrival)
    came, went = np.empty(count), np.empty(count)
    then = work = log_speed = 0.0
    i = j = 0
    while i < count or j < count:
        serving = min(max(i - j, 1), workers)
        known = min(serving, len(speed))
        rate = speed[known - 1] * known / serving
        arriving = j == count or (i < count and arrival[i] < departures[j])
        now = arrival[i] if arriving else departures[j]
        work, then = work + (now - then) * rate, now
        if arriving:
            came[i] = work
            i += 1
        else:
            went[j] = work
            j += 1
            log_speed += np.log(rate)
    return came, went, log_speed
