"""Solve or simulate a network that is described, not logged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tracelab.arrays import Floats
from tracelab.forecast.change import parse_change
from tracelab.forecast.results import Prediction
from tracelab.network.model import Network, changed
from tracelab.network.results import NetworkSolution
from tracelab.network.routes import Routes, random_routes
from tracelab.network.steady import evaluate, run, run_length
from tracelab.simulation.replay import Passage
from tracelab.simulation.sampling import check_requests, sampler
from tracelab.simulation.traces import as_trace, numbered
from tracelab.trace import Trace


@dataclass(frozen=True)
class Described:
    """The workload that a network's description implies."""

    network: Network
    seed: int
    method = "simulation"

    @property
    def memoryless(self) -> bool:
        return self.network.arrival_cv == 1

    def routes(self, requests: int) -> Routes:
        draw = sampler(self.seed, self.network.distribution, stream=1)
        return random_routes(self.network, requests, draw)

    def arrivals(self, rate: float, requests: int) -> Floats:
        draw = sampler(self.seed, self.network.distribution, stream=2)
        return draw.arrivals(rate, self.network.arrival_cv, requests)


def solve_network(network: Network, what_ifs: Sequence[str] = (), seed: int = 0) -> NetworkSolution:
    """The steady state as described, and after each change such as "db.servers=2"."""
    others = [(text, changed(network, parse_change(text))) for text in what_ifs]
    limit = network.max_throughput
    return NetworkSolution(
        **vars(_predict(network, "", seed)),
        entry=network.entry,
        routing=network.routing,
        visits=dict(zip(network.nodes, network.visits.tolist(), strict=True)),
        max_throughput=limit if np.isfinite(limit) else None,
        predictions=tuple(_predict(other, text, seed) for text, other in others),
    )


def network_curve(network: Network, seed: int = 0) -> tuple[Prediction, ...]:
    """The network at other loads, its own among them."""
    if network.users:
        counts = {max(1, round(network.users * step / 6)) for step in range(1, 13)}
        texts = [f"users={count}" for count in sorted(counts)]
    else:
        rate = network.arrival_rate or 0.0
        top = network.max_throughput if np.isfinite(network.max_throughput) else 2 * rate
        rates = top * (1 - np.geomspace(0.95, 0.05, 14))
        texts = [f"lambda={each!r}" for each in sorted({*rates.tolist(), rate})]
    return tuple(
        _predict(changed(network, parse_change(text)), text, seed, 500_000) for text in texts
    )


def _predict(network: Network, what_if: str, seed: int, budget: int = 2_000_000) -> Prediction:
    requests = run_length(network, budget // 5, budget)
    outcome = evaluate(network, Described(network, seed), requests, seed)
    mean, half = outcome.prediction.W or 0.0, outcome.noise
    interval = (max(mean - half, 0.0), mean + half) if half else None
    return replace(outcome.prediction, what_if=what_if, W_interval=interval)


def simulate_network(network: Network, requests: int = 100_000, seed: int = 0) -> Trace:
    """A trace with one row a visit, in order of arrival, starting empty."""
    check_requests(requests, float(network.visits.sum()))
    routes, visits = run(network, Described(network, seed), requests, seed)
    rows = np.argsort(visits["arrival"], kind="stable")[: int(np.isfinite(visits["arrival"]).sum())]
    visits = visits[rows]
    nodes = network.nodes.items()
    lines = [
        f"{name}{n + 1}" if node.lines > 1 else None
        for name, node in nodes
        for n in range(node.lines)
    ]
    labels = {
        "id": numbered("", (np.cumsum(routes.last) - routes.last)[rows]),
        "station": pl.Series(list(network.nodes)).gather(routes.station[rows]),
        "server": pl.Series(lines, dtype=pl.String).gather(visits["station"])
        if any(lines)
        else None,
        "user": numbered("user", visits["user"] if network.users else None),
    }
    passage = Passage(visits["arrival"], visits["start"], visits["departure"])
    starts = not any(node.structure.sharing for _, node in nodes)
    return as_trace(passage, labels, starts=starts)
