"""The steady state of a network: Jackson's formula where it holds, and one run where not.

A request that overtakes another or comes round again makes its visits depend on each other, so no
formula gives end-to-end percentiles. Those always come from the run, whose waits are scaled to the
formula's where there is one.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from tracelab.arrays import Floats
from tracelab.forecast.results import Prediction
from tracelab.network.model import Network, Node
from tracelab.network.routes import Routes, play
from tracelab.simulation.engine import Records
from tracelab.simulation.sampling import sampler
from tracelab.simulation.steady import WARM_UP, noise
from tracelab.theory import solve

JACKSON = "Jackson's formula, with percentiles by simulation"


class Workload(Protocol):
    """Where requests come from."""

    @property
    def method(self) -> str: ...

    @property
    def memoryless(self) -> bool:
        """Whether arrivals are Poisson and a request's demands independent."""

    def routes(self, requests: int) -> Routes: ...

    def arrivals(self, rate: float, requests: int) -> Floats:
        """About so many, in order."""


@dataclass(frozen=True, eq=False)
class Outcome:
    prediction: Prediction
    response: Floats
    """Of each request that entered; empty when unstable."""
    wait: Floats
    noise: float = 0.0
    """Half the 95% interval of W that the run's length leaves."""


class _Totals(NamedTuple):
    """For each station, per request that was offered."""

    offered: Floats
    entered: Floats
    served: Floats
    waiting: Floats


def has_product_form(network: Network, workload: Workload) -> bool:
    alike = all(node.product_form for node in network.nodes.values())
    return alike and not network.users and workload.memoryless


def run_length(network: Network, shortest: int, longest: int) -> int:
    """Requests enough for a quiet mean, whose noise grows as 1/(1 - ρ), within bounds on visits."""
    rho = min((network.arrival_rate or math.inf) / network.max_throughput, 0.99)
    visits = 12_000 * rho**2 / (1 - rho) ** 2 if network.arrival_rate else longest / 4
    requests = min(max(visits, shortest), longest) / network.visits.sum()
    return max(int(requests), 200, min(50 * (network.users or 0), 1_000_000))


def run(network: Network, workload: Workload, requests: int, seed: int) -> tuple[Routes, Records]:
    draw = sampler(seed)
    if network.arrival_rate:
        release = workload.arrivals(network.arrival_rate, requests)
        routes = workload.routes(len(release))
    else:
        release = draw.first_wakes(network.think_time, min(network.users or 0, requests))
        routes = workload.routes(requests)
    return routes, play(network, routes, release, draw)


def evaluate(network: Network, workload: Workload, requests: int, seed: int = 0) -> Outcome:
    if not network.users and network.overloaded:
        return Outcome(_unstable(network), np.empty(0), np.empty(0))
    nodes = list(network.nodes.values())
    routes, visits = run(network, workload, requests, seed)
    first = routes.first
    # An open run may be one cycle of a daily wave, of which little can be spared.
    first = first[int((WARM_UP if network.users else WARM_UP / 10) * len(first)) :]
    visits, routes = visits[first[0] :], routes.take(slice(first[0], None))
    first = first - first[0]
    reached, entered, served = (~np.isnan(visits[k]) for k in ("arrival", "departure", "start"))
    stay = np.where(entered, visits["departure"] - visits["arrival"], 0.0)
    wait = np.maximum(stay - visits["demand"] * served, 0.0)
    rest = stay - wait + (visits["pause"] - routes.pause * routes.last) * served
    counts = (reached, entered, served, wait)
    totals = _Totals(*(np.bincount(routes.station, x, len(nodes)) / len(first) for x in counts))

    span = float(visits["arrival"][first[-1]] - visits["arrival"][0])
    rate = network.arrival_rate or (len(first) - 1) / span
    exact = has_product_form(network, workload)
    if network.lossless:
        waits = totals.waiting / np.maximum(totals.entered, 1e-300)
        if exact:
            simulated, waits = waits, _jackson_waits(network, rate)
            wait *= (waits / np.where(simulated > 0, simulated, np.inf))[routes.station]
        totals = _Totals(network.visits, network.visits, network.visits, network.visits * waits)

    inside = entered[first]
    wait, rest = (np.add.reduceat(each, first)[inside] for each in (wait, rest))
    method = JACKSON if exact else workload.method
    done = float(served[routes.last].mean())
    prediction = _summary(network, totals, rate, float(inside.mean()), done, method)
    response = wait + rest
    p50, p95, p99 = np.quantile(response, [0.5, 0.95, 0.99]).tolist()
    prediction = replace(prediction, p50=p50, p95=p95, p99=p99)
    return Outcome(prediction, response, wait, 0.0 if exact else noise(wait))


def _jackson_waits(network: Network, rate: float) -> Floats:
    stations = zip(network.nodes.values(), (rate * network.visits).tolist(), strict=True)
    return np.array([solve(node.alone(each), percentiles=False).Wq for node, each in stations])


def _summary(
    network: Network, totals: _Totals, rate: float, admitted: float, done: float, method: str
) -> Prediction:
    stations = {
        name: _station(node, method, *(rate * float(total[index]) for total in totals))
        for index, (name, node) in enumerate(network.nodes.items())
    }
    waiting = rate * float(totals.waiting.sum())
    inside = sum(each.L or 0.0 for each in stations.values())
    inside += rate * done * network.between_stations
    busiest = max(stations, key=lambda name: stations[name].utilization or 0.0)
    bottleneck = busiest if stations[busiest].utilization else None
    return Prediction(
        what_if="",
        method=method,
        stable=True,
        arrival_rate=rate,
        servers=stations[busiest].servers,
        W=inside / (rate * admitted),
        L=inside,
        Lq=waiting,
        Wq=waiting / (rate * admitted),
        utilization=stations[busiest].utilization,
        throughput=rate * done,
        loss=1 - done,
        bottleneck=bottleneck,
        stations=stations,
    )


def _station(
    node: Node, method: str, offered: float, entered: float, served: float, waiting: float
) -> Prediction:
    inside = waiting + served * (node.service_time + node.structure.outside)
    return Prediction(
        what_if="",
        method=method,
        stable=True,
        arrival_rate=offered,
        servers=node.servers,
        W=inside / entered if entered else None,
        L=inside,
        Lq=waiting,
        Wq=waiting / entered if entered else None,
        utilization=min(served / node.limit, 1.0) if math.isfinite(node.limit) else None,
        throughput=served,
        loss=1 - served / offered if offered else None,
    )


def _unstable(network: Network) -> Prediction:
    method, rate = "traffic equations", network.arrival_rate or 0.0
    inflow, through = network.flows
    wanted = rate * network.visits if network.lossless else inflow
    stations = {}
    for index, (name, node) in enumerate(network.nodes.items()):
        over, load = name in network.overloaded, float(wanted[index] / node.limit)
        needed = None
        if (
            load * (1 + 1e-9) >= 1
            and node.servers
            and not (node.loses or node.structure.contention)
        ):
            needed = math.floor(load * node.servers * (1 + 1e-9)) + 1
        stations[name] = Prediction(
            what_if="",
            method=method,
            stable=not over,
            arrival_rate=float(inflow[index]),
            servers=node.servers,
            utilization=float(through[index] / node.limit) if math.isfinite(node.limit) else None,
            throughput=float(through[index]),
            backlog_growth=max(float(inflow[index] - through[index]), 0.0) if over else None,
            servers_needed=needed,
        )
    worst = max(network.overloaded, key=lambda name: _overload(stations[name]))
    throughput = float(through @ (1 - network.matrix.sum(axis=1)))
    return replace(
        stations[worst],
        arrival_rate=rate,
        throughput=throughput,
        backlog_growth=sum(each.backlog_growth or 0.0 for each in stations.values()),
        notes=tuple(
            f"{name} would need {each.servers_needed:,} servers too."
            for name, each in stations.items()
            if each.servers_needed and name != worst
        ),
        bottleneck=worst,
        stations=stations,
    )


def _overload(station: Prediction) -> float:
    return (station.arrival_rate or 0.0) / (station.throughput or math.inf)
