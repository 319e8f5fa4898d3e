"""What a log cannot give directly, set so that a replay gives what the log did measure."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from tracelab.arrays import Floats
from tracelab.fit.demands import Demands
from tracelab.fit.performance import by_replay
from tracelab.fit.structure import Stays, occupancy
from tracelab.fit.system import System

_REQUESTS = 120_000
_SHARES = (0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
_POWERS = (0.5, 0.75, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0)


def calibrated(system: System, response: Floats) -> list[Demands]:
    """Demands under which a replay gives the logged responses: the best, then two that nearly do.

    Waiting both stretches the distribution and changes its spread, so demand is taken to be a
    multiple of a power of the response. The multiple matches the mean, the power the quantiles.
    """
    response = np.random.default_rng(0).permutation(response.clip(1e-3 * response.mean()))
    wanted = np.log(np.quantile(response, _SHARES))
    tried = [_scaled(system, response**power, float(response.mean())) for power in _POWERS]

    def misfit(demands: Demands) -> float:
        replayed = by_replay(replace(system, demands=demands), _REQUESTS)
        found = np.array([replayed.response(share) for share in _SHARES]).clip(response.min())
        return float(np.sum((np.log(found) - wanted) ** 2))

    best = int(np.argmin([misfit(demands) for demands in tried]))
    return [tried[at] for at in (best, best - 1, best + 1) if 0 <= at < len(tried)]


def _scaled(system: System, shape: Floats, W: float) -> Demands:
    unit = replace(system, demands=Demands(shape / shape.mean()))

    def excess(mean: float) -> float:
        return float(np.log(by_replay(replace(unit, pace=1 / mean), _REQUESTS).W / W))

    most = W if system.self_limiting else min(W, 0.995 * unit.throughput_limit / unit.arrival_rate)
    mean = most if excess(most) <= 0 else brentq(excess, most / 1000, most, rtol=2e-3)
    return Demands(unit.demands.values * mean)


def with_reserve(system: System, wait: float) -> System:
    """Staff come off their breaks when the line grows, so they do more than their mean number.

    A reserve of up to a third is set so that a replay gives the log's mean wait.
    """
    staffing = system.staffing
    assert staffing

    def scaled(factor: float) -> System:
        return replace(system, staffing=replace(staffing, servers=staffing.servers * factor))

    def excess(factor: float) -> float:
        return by_replay(scaled(factor), _REQUESTS).Wq / wait - 1

    if not wait or excess(1) < 0.1 or excess(4 / 3) > 0:
        return system
    return scaled(brentq(excess, 1, 4 / 3, xtol=0.003))


def servers_by_departure_rate(stays: Stays) -> tuple[Floats, Floats]:
    """For c = 1, 2...: the log-likelihood that departures come at min(n, c)·μ, and 1/μ."""
    span = stays.departures[-1] - stays.arrival[0]
    time_at = occupancy(stays.arrival, stays.departures)[1:] * span
    inside = np.searchsorted(stays.arrival, stays.departures) - np.arange(len(stays))
    left_at = np.bincount(inside.clip(1, len(time_at)) - 1, minlength=len(time_at))
    n = np.arange(1, len(time_at) + 1)
    work = np.cumsum(np.cumsum(time_at[::-1])[::-1])
    above = len(stays) - np.cumsum(left_at)
    likelihood = np.cumsum(left_at * np.log(n)) + above * np.log(n) - len(stays) * np.log(work)
    return likelihood, work / len(stays)


def matched_spread(system: System, W: float, error: float) -> list[Demands]:
    """Gamma demands whose spread gives the mean response `W`, then at each end of its error."""
    mean = system.service_time
    exponential = replace(system, demands=Demands.gamma(mean, 1.0))
    wait = by_replay(exponential, 4 * _REQUESTS).Wq
    # The wait goes as (1 + cv²)/2 (Allen and Cunneen).
    squares = [
        2 * (W * (1 + side * error) - mean) / max(wait, 1e-9 * mean) - 1 for side in (0, -2, 2)
    ]
    if squares[1] <= 1 <= squares[2]:
        squares[0] = 1.0
    return [Demands.gamma(mean, float(np.clip(square, 0.01, 9)) ** 0.5) for square in squares]
