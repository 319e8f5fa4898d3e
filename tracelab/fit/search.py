"""The search for the servers, the discipline and the time outside them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from tracelab.fit.results import Discipline
from tracelab.fit.scores import Judge
from tracelab.fit.structure import Structure

ALIKE = 3.5
"""Structures within this much log-likelihood of each other fit alike."""
CLEAR = 8.0
"""The log-likelihood that a further part of a model must gain to be believed."""
_HINT = 2.5
"""The gain at which a count is worth naming, though it takes CLEAR to bound it."""


@dataclass(frozen=True)
class Finding:
    structure: Structure
    servers_range: tuple[int, int | None]
    outside_range: tuple[float, float] = (0.0, 0.0)
    rivals: tuple[Structure, ...] = ()
    """Structures that the log cannot rule out, at the ends of each range."""


def best_plain(judge: Judge, servers: int | None = None) -> Structure:
    """The likeliest structure without contention."""
    line, sharing = (_best_of(judge, discipline, servers) for discipline in ("fcfs", "ps"))
    best = sharing if judge.likelihood(sharing) > judge.likelihood(line) + ALIKE else line
    limit_shows = judge.likelihood(best) > judge.likelihood(Structure()) + _HINT
    return best if servers or limit_shows else Structure()


def best_servers(judge: Judge, base: Structure) -> Structure:
    """The likeliest server count, in a number of trials that grows with its logarithm."""

    def score(servers: int) -> float:
        return judge.likelihood(replace(base, servers=servers))

    ladder = np.unique(np.geomspace(1, judge.most, 2 + int(2 * math.log(judge.most))).round())
    return replace(base, servers=_climb(score, max(map(int, ladder), key=score), judge.most))


def least_dependent(judge: Judge, base: Structure) -> Structure:
    """The count at which demand stops falling with the crowd and starts to rise with it."""

    def trend(servers: int) -> float:
        return judge.dependence(judge.demand(replace(base, servers=servers))).trend

    return replace(base, servers=_crossing(trend, judge.most))


def for_batches(judge: Judge) -> Structure:
    """Within a batch the order of service is unknown, so only each batch's mean demand counts."""
    (stays,) = judge.lines
    _, firsts, sizes = np.unique(stays.arrival, return_index=True, return_counts=True)
    crowd = stays.crowd[firsts] - stays.crowd[firsts].mean()

    def trend(servers: int) -> float:
        means = np.add.reduceat(judge.demand(Structure(servers)), firsts) / sizes
        return float(crowd @ means / means.std())

    return Structure(_crossing(trend, judge.most))


def with_doubts(judge: Judge, best: Structure, servers_known: bool) -> Finding:
    """`best`, with the ranges of servers and of outside time that fit about as well."""
    low, high = (best.servers or 1, best.servers) if servers_known else _servers_range(judge, best)
    rivals = [replace(best, servers=c) for c in (low, high) if c != best.servers]
    if best.servers is None or best.contention:
        return Finding(best, (low, high), rivals=tuple(rivals))
    outside = _outside_range(judge, best)
    ends = [end for end in outside if abs(end - best.outside) > 0.003 * judge.scale]
    rivals += [replace(best, outside=end) for end in ends]
    other = replace(best, discipline="ps" if best.discipline == "fcfs" else "fcfs")
    if judge.likelihood(other) > judge.likelihood(best) - ALIKE:
        rivals.append(other)
    return Finding(best, (low, high), outside, tuple(rivals))


def first(holds: Callable[[int], bool], low: int, high: int) -> int:
    """The least whole number from `low` at which `holds` turns true, or else `high`."""
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle + 1, high)
    return low


def _crossing(trend: Callable[[int], float], most: int) -> int:
    above = first(lambda servers: trend(servers) > 0, 1, most)
    return min({max(above - 1, 1), above}, key=lambda servers: abs(trend(servers)))


def _best_of(judge: Judge, discipline: Discipline, servers: int | None) -> Structure:
    """Outside time inflates the count, so the two are searched together."""

    def settle(base: Structure) -> Structure:
        return base if servers else best_servers(judge, base)

    direct = settle(Structure(servers, discipline))
    room = _room_outside(judge)
    shares = (0.5, 0.8, 0.95) if room > 0.05 * judge.scale else ()
    others = [settle(Structure(servers, discipline, share * room)) for share in shares]
    best = _best_outside(judge, max([direct, *others], key=judge.likelihood))
    if others:
        best = _best_outside(judge, settle(best))
    # Smoothing alone can favour a little outside time, so a small gain needs the rank test's nod:
    # left in, that time makes the demands of those who did not wait look longer.
    seconded = judge.dependence(judge.demand(direct)).trend < -2
    needed = max(2 * CLEAR, 0.002 * len(judge.response))
    if seconded:
        needed = ALIKE if best.servers == direct.servers else 2 * CLEAR
    return best if judge.likelihood(best) > judge.likelihood(direct) + needed else direct


def _climb(score: Callable[[int], float], best: int, most: int) -> int:
    stride = max(best // 4, 1)
    while stride:
        near = [c for c in (best - stride, best + stride) if 1 <= c <= most]
        better = max([best, *near], key=score)
        best, stride = better, stride // 2 if better == best else stride
    return best


def _room_outside(judge: Judge) -> float:
    """No request spends longer outside the servers than the quickest take in all."""
    return max(float(np.quantile(judge.response, 0.001)), 0.0)


def _best_outside(judge: Judge, base: Structure) -> Structure:
    room = _room_outside(judge)
    best = max([base, *_shifted(base, np.linspace(0, room, 7))], key=judge.likelihood)
    for stride in room / 12 / 2.0 ** np.arange(6):
        if stride < 0.002 * (judge.scale - room):
            break
        near = np.clip([best.outside - stride, best.outside + stride], 0, room)
        best = max([best, *_shifted(base, near)], key=judge.likelihood)
    return best


def _shifted(base: Structure, shifts: Iterable[float]) -> list[Structure]:
    return [replace(base, outside=float(shift)) for shift in shifts]


def _servers_range(judge: Judge, best: Structure) -> tuple[int, int | None]:
    top = judge.likelihood(best)

    def alike(servers: int) -> bool:
        return judge.likelihood(replace(best, servers=servers)) > top - ALIKE

    low = first(alike, 1, best.servers or judge.most)
    if best.servers is None or top < judge.likelihood(replace(best, servers=None)) + CLEAR:
        return low, None
    past = first(lambda servers: not alike(servers), best.servers, judge.most)
    # Requests that share a timestamp can be out of order by as many places.
    ties = int(best.servers * judge.step / judge.scale)
    return low, past - 1 + ties


def _outside_range(judge: Judge, best: Structure) -> tuple[float, float]:
    reach = 0.25 * (judge.scale - best.outside)
    ends = max(best.outside - reach, 0.0), min(best.outside + reach, _room_outside(judge))
    steps = _shifted(best, np.linspace(*ends, 25))
    top = judge.likelihood(best)
    alike = [best.outside]
    alike += [step.outside for step in steps if judge.likelihood(step) > top - 2]
    if best.discipline == "ps" and abs(judge.dependence(judge.demand(best)).trend) > 2:
        # A real scheduler is not exactly processor sharing, so the likelihood is too sure of
        # itself. The rank test's own estimate shows by how much.
        rising = first(lambda i: judge.dependence(judge.demand(steps[i])).trend > 0, 0, 24)
        gap = abs(steps[rising].outside - best.outside)
        alike += [max(best.outside - gap, 0.0), min(best.outside + gap, steps[-1].outside)]
    return min(alike), max(alike)
