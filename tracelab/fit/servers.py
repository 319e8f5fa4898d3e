"""Which account of the servers explains a log best: the order in which they are weighed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tracelab.arrays import Floats, Ints
from tracelab.fit.contention import best_contention, with_extrapolations
from tracelab.fit.lines import Lines, fit_lines, rows_by_line
from tracelab.fit.sample import Sample
from tracelab.fit.scores import CHANCE, Judge
from tracelab.fit.search import (
    CLEAR,
    Finding,
    best_plain,
    for_batches,
    least_dependent,
    with_doubts,
)
from tracelab.fit.staffing import Duty, infer_staffing
from tracelab.fit.structure import Stays, Structure
from tracelab.fit.system import Staffing

_PERIODS = 16


@dataclass(frozen=True, eq=False)
class Servers:
    sample: Sample
    finding: Finding
    judge: Judge
    rows: Ints
    """The served requests in the judge's order, which is line by line."""
    demand: Floats
    """In order of arrival."""
    lines: Lines
    staffing: Staffing | None = None
    logged: bool = False
    """Whether the demands come from logged starts."""

    @property
    def steady(self) -> bool:
        """Whether one plain count explains the whole log."""
        plain = self.finding.servers_range[1] and not self.finding.structure.contention
        return bool(plain and not self.staffing and self.explained)

    @cached_property
    def explained(self) -> bool:
        return self.logged or self.judge.explains(self.demand[self.rows])

    def demand_under(self, structure: Structure) -> Floats:
        if self.logged or self.staffing:
            return self.demand
        demand = np.empty(len(self.rows))
        demand[self.rows] = self.judge.demand(structure)
        return demand


def find_servers(sample: Sample, known: int | None) -> Servers:
    served = sample.served
    inferred = _infer(sample, known)
    if not sample.has("start") or inferred.lines.count > 1:
        return inferred
    # Logged starts may mark a proxy's queue with the real one behind it, so they are tested too.
    duty, judge = Duty(sample), inferred.judge
    service = served["departure"] - served["start"]
    service = np.where(np.isnan(service), np.nanmean(service), service)
    blurred = service + served.stays.departure - served["departure"]
    logged = replace(inferred, demand=service, logged=True, staffing=None)
    if servers := duty.servers:
        if (known or servers) == servers and judge.explains(blurred):
            return replace(logged, finding=Finding(Structure(servers), (servers, servers)))
    elif not (known or inferred.steady) and (staffing := duty.staffing()):
        return replace(logged, finding=_by_period(staffing), staffing=staffing)
    return inferred


def _infer(sample: Sample, known: int | None) -> Servers:
    served, stays = sample.served, sample.served.stays
    judge, rows = Judge([stays], served.step), np.arange(len(stays))
    plain = best_plain(judge, known)
    server = served.codes("server") if served.has("server") else rows[:0]
    if by_line := rows_by_line(server):
        # One line before named servers gives the same demands either way, so a tie means one.
        apart = Judge([stays[own] for own in by_line], served.step)
        each = best_plain(apart, known)
        margin = CLEAR + 0.02 * (judge.likelihood(plain) - judge.likelihood(Structure()))
        if apart.likelihood(each) > judge.likelihood(plain) + margin and _side_by_side(
            stays, apart
        ):
            judge, plain, rows = apart, each, np.concatenate(by_line)
    finding = _refine(judge, plain, known)
    servers = Servers(sample, finding, judge, rows, np.empty(0), Lines())
    demand = servers.demand_under(finding.structure)
    if len(judge.lines) > 1:
        return replace(servers, demand=demand, lines=fit_lines(stays, server, demand))
    if not known and not judge.explains(judge.demand(plain)):
        staffing, by_period, gain = infer_staffing(judge, plain) or (None, demand, 0.0)
        if staffing and gain > judge.likelihood(finding.structure) - judge.likelihood(plain):
            return replace(
                servers, finding=_by_period(staffing), demand=by_period, staffing=staffing
            )
    return replace(servers, demand=demand)


def _side_by_side(stays: Stays, apart: Judge) -> bool:
    """Whether backends worked side by side through the log, as opposed to taking shifts."""
    spans = [np.ptp(line.arrival) for line in apart.lines]
    return bool(np.median(spans) > 0.5 * np.ptp(stays.arrival))


def _refine(judge: Judge, plain: Structure, known: int | None) -> Finding:
    """The plain structure, unless contention or noise in the times explains the log better."""
    settled = with_doubts(judge, plain, bool(known))
    if not known and plain.workers and _order_unknown(judge, plain.workers):
        best = for_batches(judge)
        if best.servers != plain.servers:
            return _either(best, plain)
    left = judge.dependence(judge.demand(plain))
    if left.z < 2 and plain.discipline == "fcfs" and abs(left.trend) < 2:
        return settled
    curve = best_contention(judge, plain, known)
    gain = judge.likelihood(curve) - judge.likelihood(plain)
    share = gain / max(judge.likelihood(curve) - judge.likelihood(Structure()), 1.0)
    curve_left = judge.dependence(judge.demand(curve))
    cures = left.z > CHANCE and curve_left.excess < left.excess / 4 and plain.discipline == "fcfs"
    contended = gain > CLEAR and (share > 0.05 or cures) and gain > _drift_gain(judge, plain)

    if not known and not judge.explains(judge.demand(plain)):
        # Time outside the servers that varies reorders requests, which passes for more servers.
        # The rank test is less misled by that than the likelihood is.
        ranked = least_dependent(judge, replace(plain, discipline="fcfs"))
        demand = judge.demand(ranked)
        to_beat = curve_left if contended else left
        if judge.dependence(demand).z < to_beat.z and np.mean(demand <= 0) < 0.05:
            return _either(ranked, plain)
    return with_extrapolations(judge, curve, bool(known)) if contended else settled


def _either(best: Structure, rival: Structure) -> Finding:
    low, high = sorted([best.servers or 1, rival.servers or 1])
    return Finding(best, (low, high), (best.outside, best.outside), (rival,))


def _order_unknown(judge: Judge, workers: int) -> bool:
    """Whether so many share a timestamp that the order guessed for them can hide a server."""
    stays = judge.lines[0]
    tied = np.diff(stays.arrival) == 0
    guessed = np.all(np.diff(stays.departure)[tied] > -judge.step)
    return bool(len(judge.lines) == 1 and guessed and tied.mean() > max(0.3, 1 - 2 / workers))


def _drift_gain(judge: Judge, plain: Structure) -> float:
    """What a service time that changes with the clock would explain. It mimics contention."""
    demand = judge.demand(plain)
    period = np.arange(len(demand)) * _PERIODS // len(demand)
    scale = (np.bincount(period, demand) / np.bincount(period) / demand.mean()).clip(0.01)[period]
    gain = judge.log_density(demand / scale) - float(np.log(scale).sum())
    return gain - judge.log_density(demand) - _PERIODS


def _by_period(staffing: Staffing) -> Finding:
    return Finding(Structure(staffing.range[1]), staffing.range)
