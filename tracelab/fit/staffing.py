"""The servers on duty: read off logged starts, and by period where their number varies."""

import numpy as np

from tracelab.arrays import Floats, Ints
from tracelab.fit.sample import Sample
from tracelab.fit.scores import Judge
from tracelab.fit.search import ALIKE, CLEAR, best_servers, first
from tracelab.fit.structure import Stays, Structure, starts
from tracelab.fit.system import Staffing

_SLOT = 40
"""Requests in a period of steady staffing, where starts are logged."""
_BLIND_SLOT = 300
"""The same without starts, where each period's count must be inferred."""


class Duty:
    """What logged starts show: while anyone waits, every server on duty is busy."""

    def __init__(self, sample: Sample) -> None:
        served = sample.served.where(~np.isnan(sample.served["start"]))
        self.arrival, self.start = served["arrival"], served["start"]
        self.departure = served["departure"]
        self.service = self.departure - self.start
        trifle = max(sample.step, 0.01 * float(self.service.mean()))
        self.waited = self.start - self.arrival > 1.5 * trifle
        self._starts, self._ends = np.sort(self.start), np.sort(self.departure)
        self.busy_while_waiting = self.busy((self.arrival + self.start)[self.waited] / 2)

    def busy(self, times: Floats) -> Ints:
        began = np.searchsorted(self._starts, times, side="right")
        return began - np.searchsorted(self._ends, times, side="right")

    @property
    def servers(self) -> int | None:
        """Their number, if those who waited always found it the same."""
        if not self.waited.any():
            return None
        servers = int(np.bincount(self.busy_while_waiting).argmax())
        agree = np.abs(self.busy_while_waiting - servers) <= 0.02 * servers
        exceeded = self.busy(self.start) > servers + 0.02 * servers
        return servers if servers and agree.mean() > 0.8 and exceeded.mean() < 0.02 else None

    def staffing(self) -> Staffing | None:
        """By period, if the period explains most of the variation in the number busy."""
        if self.waited.sum() < 5 * _SLOT:
            return None
        size = max(_SLOT, 5 * int(self.busy_while_waiting.mean()))
        slot = np.arange(len(self.arrival)) // size
        waiting = np.bincount(slot, self.waited)
        sums = np.bincount(slot[self.waited], self.busy_while_waiting, len(waiting))
        means = sums / np.maximum(waiting, 1)
        scatter = self.busy_while_waiting - means[slot[self.waited]]
        if scatter.var() > 0.5 * self.busy_while_waiting.var():
            return None
        begins = self.arrival[::size]
        most = np.maximum.reduceat(self.busy(self.start), np.arange(0, len(slot), size))
        on_duty = self._busy_with_a_line(begins)
        edges = np.append(begins, self.arrival[-1]) - begins[0]
        return Staffing(edges, np.where(on_duty > 0, on_duty, most).clip(1))

    def _busy_with_a_line(self, begins: Floats) -> Floats:
        """The time average, which leaves out breaks and wrap-up between one call and the next."""
        times = np.sort(np.concatenate([self.arrival, self.start, self.departure]))
        came = np.searchsorted(self.arrival, times, side="right")
        waiting = came > np.searchsorted(self._starts, times, side="right")
        length = np.diff(times, append=times[-1]) * waiting
        slot = np.searchsorted(begins[1:], times, side="right")
        work = np.bincount(slot, length * self.busy(times))
        return work / np.maximum(np.bincount(slot, length), 1e-12)


def infer_staffing(judge: Judge, plain: Structure) -> tuple[Staffing, Floats, float] | None:
    """Without starts: a count for each period, the demands, and the log-likelihood gained."""
    (stays,) = judge.lines
    size = max(_BLIND_SLOT, len(stays) // 100, 10 * (plain.servers or 0))
    if len(stays) < 4 * size:
        return None
    counts: list[int] = []
    for begin in range(0, len(stays), size):
        counts.append(
            _count(stays[begin : begin + size], judge.step, counts[-1] if counts else None)
        )
    workers = np.repeat(counts, size)[: len(stays)]
    for change in (np.flatnonzero(np.diff(counts)) + 1) * size:
        _place_change(judge, workers, slice(change - size, min(change + size, len(stays))))
    demand = stays.departure - starts(stays.arrival, stays.departures, workers)
    firsts = np.flatnonzero(np.diff(workers, prepend=0))
    gain = judge.log_density(demand) - judge.likelihood(plain) - CLEAR * len(firsts)
    if gain <= 0 or len(firsts) == 1:
        return None
    edges = np.append(stays.arrival[firsts], stays.arrival[-1]) - stays.arrival[0]
    return Staffing(edges, workers[firsts].astype(np.float64)), demand, gain


def _place_change(judge: Judge, workers: Ints, rows: slice) -> None:
    """Move the step in `workers` to its likeliest place among these rows."""
    (stays,) = judge.lines
    row = np.arange(rows.start, rows.stop)

    def stepping_at(cut: int) -> Ints:
        return np.asarray(np.where(row < cut, workers[row[0]], workers[row[-1]]), np.int64)

    def likelihood(cut: int) -> float:
        start = starts(stays.arrival[rows], stays.departures, stepping_at(cut) - rows.start)
        return judge.log_density(stays.departure[rows] - start)

    workers[rows] = stepping_at(max(row[1 :: len(row) // 32 + 1].tolist(), key=likelihood))


def _count(stays: Stays, step: float, before: int | None) -> int:
    """The count before, if that fits alike; else the likeliest, or the least if none queued."""
    judge = Judge([stays], step)
    best = best_servers(judge, Structure())

    def alike(servers: int) -> bool:
        return judge.likelihood(Structure(servers)) > judge.likelihood(best) - ALIKE

    if before and alike(before):
        return before
    return first(alike, 1, judge.most) if alike(judge.most) else best.servers or 1
