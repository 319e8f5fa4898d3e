"""Service that slows with concurrency, as behind a lock or a shared database.

With n in service, work is done at the rate n·((1 + k^-p) / (1 + (n/k)^p))^(1/p): a smooth
minimum of n and the knee k. Sharpness p = 1 is Amdahl's law; a large p is processor sharing.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from tracelab.arrays import Floats
from tracelab.fit.scores import Judge
from tracelab.fit.search import CLEAR, Finding, best_servers, with_doubts
from tracelab.fit.structure import Structure

_SHARPNESS = (0.7, 12.0)
_VISITS_NEEDED = 100


def best_contention(judge: Judge, plain: Structure, servers: int | None) -> Structure:
    """The likeliest rate curve, with a limit on workers where one shows."""
    if servers:
        return _best_curve(judge, Structure(servers))
    free = _best_curve(judge, Structure())
    starts = [best_servers(judge, free)]
    if plain.workers:
        starts.append(plain)
    limited = max((_best_curve(judge, start) for start in starts), key=judge.likelihood)
    return limited if judge.likelihood(limited) > judge.likelihood(free) + CLEAR else free


def with_extrapolations(judge: Judge, best: Structure, servers_known: bool) -> Finding:
    """Past the states seen, the rate may keep rising as it did, or fall as contention bites."""
    finding = with_doubts(judge, best, servers_known)
    clear = best.limit > 0.85 * (best.servers or 0) and judge.explains(judge.demand(best))
    if best.servers and not (servers_known or clear):
        # A lock's own queue looks like a limit on workers: replay it so, but claim no count.
        best = replace(best, contention=best.contention[: best.servers])
        finding = Finding(best, (min(finding.servers_range[0], max(int(best.limit), 1)), None))
    seen = min(states_seen(judge), best.workers or judge.most)
    rate = np.pad(best.contention, (0, max(4 * seen - len(best.contention), 0)), "edge")
    beyond = np.arange(1, len(rate) - seen + 1)
    slope = rate[seen - 1] - (rate[seen - 2] if seen > 1 else 0.0)
    tails = rate[seen - 1] + slope * beyond, rate[seen - 1] * np.maximum(1 - beyond / seen / 8, 0.9)
    rivals = [replace(best, contention=(*best.contention[:seen], *tail)) for tail in tails]
    return replace(finding, rivals=(*finding.rivals, *rivals))


def states_seen(judge: Judge) -> int:
    """The largest number inside that was reached often enough to time."""
    reached = np.cumsum(np.bincount(judge.crowd)[::-1])[::-1]
    return max(int((reached >= _VISITS_NEEDED).sum()), 1)


def _best_curve(judge: Judge, base: Structure) -> Structure:
    n = np.arange(1, 4 * min(judge.most, base.workers or judge.most) + 1)

    def curve(point: Floats) -> Structure:
        knee, p = np.exp(point)
        rate = n * ((1 + knee**-p) / (1 + (n / knee) ** p)) ** (1 / p)
        return replace(base, contention=tuple(rate.tolist()))

    def cost(point: Floats) -> float:
        return -max(judge.likelihood(curve(point)), -1e300)

    knees = np.log([0.2, 8 * len(n)])
    start = min(
        (np.array([knee, 0.7]) for knee in np.linspace(knees[0], knees[1], 9)[1:-1]), key=cost
    )
    simplex = start + np.array([[0, 0], [0.4, 0], [0, 0.5]])
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 0.5, "maxfev": 45}
    bounds = [knees, np.log(_SHARPNESS)]
    return curve(minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options).x)
