"""The steady state of a system: by formula where one is exact, and otherwise by replay."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tracelab.arrays import Floats, Ints
from tracelab.fit.structure import occupancy
from tracelab.fit.system import System
from tracelab.simulation import replay
from tracelab.theory import Solution, has_formula, solve

NOISE = 0.004
"""The standard error of the mean response that a replay aims at. That of p99 is thrice as large."""
_FEWEST, _MOST = 100_000, 5_000_000
_KEPT_FOR_QUANTILES = 250_000


@dataclass(frozen=True)
class Performance:
    """Times are those of the requests that entered; rates and counts cover all lines."""

    method: str
    offered: float
    admitted: float
    throughput: float
    busy: float
    """Seconds of work done per second."""
    W: float
    Wq: float
    response: Callable[[float], float]
    """The quantile function."""
    wait: Callable[[float], float]
    states: Callable[[], Floats]
    """The share of time with 0, 1, 2... inside."""
    exact: bool = False
    """Whether every figure comes from a formula."""
    peak_W: float | None = None
    noise: float = 0.0
    """The standard error of W, as a share of it."""

    @property
    def loss(self) -> float:
        return max(1 - self.throughput / self.offered, 0.0)


def perform(system: System, requests: int | None = None) -> Performance:
    """Of a stable system. A replay takes so many requests, by default enough to be quiet."""
    spec = system.spec()
    markovian = spec and system.demands.exponential and has_formula(spec)
    if spec and markovian and (exact := _from_formula(system, solve(spec, percentiles=False))):
        return exact
    replayed = by_replay(system, requests or requests_needed(system))
    # Only the mean has a formula in these, so the replay gives the shape and the formula the size.
    if spec and not system.self_limiting and (spec.servers == 1 or spec.discipline == "ps"):
        solution = solve(spec, percentiles=False)
        assert solution.Wq is not None
        formula = "processor-sharing" if spec.discipline == "ps" else "Pollaczek-Khinchine"
        return replace(
            replayed,
            method=f"{formula} formula for the mean, replay for the percentiles",
            W=solution.Wq + system.service_time + system.structure.outside,
            Wq=solution.Wq,
            noise=0.0,
        )
    return replayed


def requests_needed(system: System) -> int:
    """From the heavy-traffic variance of a mean wait, which grows as 1/(1 - ρ)²."""
    rate, crowd = system.arrival_rate, (system.capacity or 0) * system.lines.count
    if population := system.population:
        crowd = population.users
        rate = crowd / (float(population.think.mean()) + system.service_time)
    rho, variability = rate / system.throughput_limit, 1 + system.demands.cv**2
    if system.self_limiting:  # noisiest at its knee, and calm again past it
        wanted = _FEWEST * variability * min(rho, 1 / max(rho, 1))
    elif rho > 0.92:  # the log's own error dwarfs the noise here
        wanted = _MOST / 3
    else:
        rho = max(rho, min(system.peak_strain, 0.75))
        servers = min(system.servers_worth, 1e6)
        wait = rho ** (np.sqrt(2 * (servers + 1)) - 1) / (servers * (1 - rho))  # Sakasegawa
        delayed = wait * variability / (2 + wait * variability)
        wanted = variability * (delayed / (1 - rho) / NOISE) ** 2
    to_fill = 200 * max(crowd, rate * system.service_time)
    if system.arrivals.kind == "bursts":  # each cycle is another guess at their shape
        wanted = max(wanted, min(12 * rate * system.arrivals.span, 400_000))
    return int(np.clip(max(wanted, to_fill), _FEWEST, _MOST))


def by_replay(system: System, requests: int) -> Performance:
    passage, demand = run(system, requests)
    steady = system.population or system.arrivals.clock is None
    # A cycle starts as the log did. A steady stream needs time to fill.
    users = system.population.users if system.population else 0
    warm_up = max(len(demand) // 20, min(2 * users, len(demand) // 2)) if steady else 0
    if np.isnan(passage.start[warm_up:]).all():
        warm_up = 0
    arrival, start, departure, demand = (values[warm_up:] for values in (*passage, demand))
    span = len(arrival) / system.arrival_rate
    if system.population:
        span = float(arrival[-1] - arrival[0])
    offered = served = len(arrival)
    work = float(demand.sum())
    if system.capacity or system.patience:
        entered, began = ~np.isnan(departure), ~np.isnan(start)
        served, work = int(began.sum()), float(demand[began].sum())
        start, demand = np.where(began, start, departure)[entered], (demand * began)[entered]
        arrival, departure = arrival[entered], departure[entered]
    response = departure - arrival
    # Under sharing nobody stands in line, so the wait is the time lost to the others.
    wait = (response - demand).clip(0) if system.structure.sharing else start - arrival
    response += system.structure.outside
    peak = response[system.arrivals.at_peak(arrival)] if system.arrivals.kind == "wave" else None
    noise = _noise(response) if steady else NOISE
    if served < 1000:  # so overloaded that the replay ends before the servers get anywhere
        noise = 1.0

    # Requests that bypass the servers count in the figures, as they do in the log's.
    bypassing = round(offered * len(system.bypass) / len(system.demands.values))
    if bypassing:
        response = np.concatenate([response, np.resize(system.bypass, bypassing)])
        wait = np.pad(wait, (0, bypassing))
    return Performance(
        method="replay of the recovered demands and the log's arrival pattern",
        offered=(offered + bypassing) / span,
        admitted=len(response) / span,
        throughput=(served + bypassing) / span,
        busy=work / span,
        W=float(response.mean()),
        Wq=float(wait.mean()),
        response=_quantiles(response),
        wait=_quantiles(wait),
        states=lambda: occupancy(arrival, np.sort(departure) + system.structure.outside),
        peak_W=float(peak.mean()) if peak is not None and len(peak) else None,
        noise=noise,
    )


def run(system: System, requests: int) -> tuple[replay.Passage, Floats]:
    """Fresh traffic through every line, with the demand of each request."""
    rng = np.random.default_rng(2)
    if system.population:
        return _run_closed(system, requests, rng)
    arrival = system.arrivals.draw(system.load, requests, rng)
    demand = system.demands.draw(len(arrival)) / system.pace
    patience = system.patience.draw(len(arrival), rng) if system.patience else None
    if system.lines.count == 1:
        return system.serve(arrival, demand, patience), demand
    line = _deal(system, arrival, demand, rng)
    demand *= np.array(system.lines.demands)[line]
    start, departure = np.empty(len(arrival)), np.empty(len(arrival))
    order = np.argsort(line.astype(np.int32), kind="stable")
    for rows in np.split(order, np.cumsum(np.bincount(line))[:-1]):
        own = None if patience is None else patience[rows]
        _, start[rows], departure[rows] = system.serve(arrival[rows], demand[rows], own)
    return replay.Passage(arrival, start, departure), demand


def _run_closed(
    system: System, requests: int, rng: np.random.Generator
) -> tuple[replay.Passage, Floats]:
    assert system.population
    structure = system.structure
    think = rng.choice(system.population.think, requests) + structure.outside
    demand = system.demands.draw(requests) / system.pace
    users, lines = system.population.users, system.lines
    if lines.count > 1:
        line = _deal(system, np.empty(0), demand, rng) if lines.routing != "shortest" else None
        if line is not None:
            demand *= np.array(lines.demands)[line]
        return replay.closed_lines(
            users, think, demand, line, lines.count, structure.servers or users
        ), demand
    speed, workers = structure.speed, structure.workers
    return replay.closed(users, think, demand, speed, workers, system.capacity), demand


def _deal(system: System, arrival: Floats, demand: Floats, rng: np.random.Generator) -> Ints:
    lines, count = system.lines, len(demand)
    if lines.routing == "shortest":
        servers = max(round(min(system.structure.limit, 10_000)), 1)
        return replay.shortest_line(arrival, demand, lines.count, servers)
    if lines.routing == "random":
        return rng.choice(lines.count, count, p=lines.shares)
    # Each line's turns come evenly, at its own share of the rate.
    turns = [np.arange(0.5, count * share + 2) / share for share in lines.shares]
    owners = np.repeat(np.arange(lines.count), [len(turn) for turn in turns])
    return owners[np.argsort(np.concatenate(turns), kind="stable")][:count]


def _from_formula(system: System, solution: Solution) -> Performance | None:
    response, wait, outside = solution.response, solution.wait, system.structure.outside
    if solution.approximate or not (response and wait and solution.W) or solution.Wq is None:
        return None
    return Performance(
        method=f"exact {solution.model} formula",
        offered=solution.arrival_rate,
        admitted=solution.arrival_rate * (1 - solution.blocking),
        throughput=solution.throughput,
        busy=solution.carried_load,
        W=solution.W + outside,
        Wq=solution.Wq,
        response=lambda share: response.quantile(share) + outside,
        wait=wait.quantile,
        exact=True,
        states=lambda: (
            by_replay(system, _FEWEST).states()
            if outside or not solution.state_probabilities
            else np.array(solution.state_probabilities)
        ),
    )


def _noise(response: Floats) -> float:
    batches = [part.mean() for part in np.array_split(response, min(len(response), 20))]
    return float(np.std(batches) / np.mean(batches) / np.sqrt(len(batches)))


def _quantiles(values: Floats) -> Callable[[float], float]:
    kept = values[:: 1 + len(values) // _KEPT_FOR_QUANTILES].copy()
    ordered = cache(lambda: np.sort(kept))
    return lambda share: float(ordered()[int(share * (len(kept) - 1))])
