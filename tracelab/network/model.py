"""A network of stations, its traffic equations, and changes to it."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tracelab.arrays import Floats
from tracelab.errors import UsageError
from tracelab.fit.structure import Structure
from tracelab.forecast.change import Change
from tracelab.network.results import Routing
from tracelab.simulation.engine import MOST_LINES, Dealing, Service
from tracelab.theory import Spec, solve


@dataclass(frozen=True)
class Node:
    """How one station serves."""

    service_time: float
    structure: Structure
    service_cv: float = 1.0
    lines: int = 1
    capacity: int | None = None
    patience: float | None = None
    dealing: Dealing = "random"

    @property
    def servers(self) -> int | None:
        return self.structure.servers

    @property
    def limit(self) -> float:
        """The most visits that it completes per second."""
        return self.structure.limit * self.lines / self.service_time

    @property
    def loses(self) -> bool:
        return bool(self.capacity or self.patience)

    @property
    def product_form(self) -> bool:
        """Whether it behaves in a network as M/M/c does alone."""
        waits_in_line = self.structure.workers is not None
        dealt = self.lines > 1 and self.dealing != "random"
        plain = not (self.loses or self.structure.contention or dealt)
        return plain and (self.service_cv == 1 or not waits_in_line)

    @property
    def service(self) -> Service:
        speed = self.structure.speed if self.structure.sharing else None
        return Service(self.structure.workers, speed, self.lines, self.dealing)

    def alone(self, arrival_rate: float) -> Spec:
        """With Poisson arrivals and exponential service."""
        return Spec(
            service_time=self.service_time,
            arrival_rate=arrival_rate,
            servers=self.servers,
            lines=self.lines,
            capacity=self.capacity,
            patience=self.patience,
        )

    def with_servers(self, servers: int | None) -> "Node":
        return replace(self, structure=replace(self.structure, servers=servers))


@dataclass(frozen=True)
class Network:
    """Open with an `arrival_rate`, or closed with `users` and a `think_time`."""

    nodes: dict[str, Node]
    entry: dict[str, float]
    routing: Routing
    arrival_rate: float | None = None
    arrival_cv: float = 1.0
    users: int | None = None
    think_time: float = 0.0
    between_stations: float = 0.0
    distribution: str = "gamma"

    @cached_property
    def entries(self) -> Floats:
        return np.array([self.entry.get(name, 0.0) for name in self.nodes])

    @cached_property
    def matrix(self) -> Floats:
        return routing_matrix(list(self.nodes), self.routing)

    @cached_property
    def visits(self) -> Floats:
        """Per request, if none is lost."""
        return traffic(self.entries, self.matrix)

    @cached_property
    def limits(self) -> Floats:
        return np.array([node.limit for node in self.nodes.values()])

    @property
    def max_throughput(self) -> float:
        return float((self.limits / self.visits).min())

    @property
    def bottleneck(self) -> str | None:
        """The station that saturates first."""
        first = list(self.nodes)[int((self.limits / self.visits).argmin())]
        return first if math.isfinite(self.max_throughput) else None

    @property
    def lossless(self) -> bool:
        return not any(node.loses for node in self.nodes.values())

    @cached_property
    def flows(self) -> tuple[Floats, Floats]:
        """The rates into and through each station of an open network, even an overloaded one."""
        inflow = (self.arrival_rate or 0.0) * self.visits
        for _ in range(500):
            through = np.minimum(inflow, self.limits)
            for index, node in enumerate(self.nodes.values()):
                if node.loses and inflow[index] > 1e-15:
                    kept = solve(node.alone(inflow[index]), percentiles=False).throughput
                    through[index] = min(through[index], kept)
            settled = inflow
            inflow = (self.arrival_rate or 0.0) * self.entries + through @ self.matrix
            if np.allclose(inflow, settled, rtol=1e-10, atol=0):
                break
        return inflow, through

    @property
    def overloaded(self) -> list[str]:
        """The stations whose backlog grows without end."""
        full = self.flows[0] * (1 + 1e-9) >= self.limits
        stations = zip(self.nodes.items(), full, strict=True)
        return [name for (name, node), over in stations if over and not node.loses]


def routing_matrix(names: list[str], routing: Routing) -> Floats:
    return np.array([[routing.get(a, {}).get(b, 0.0) for b in names] for a in names])


def traffic(outside: Floats, matrix: Floats) -> Floats:
    """The solution of λ_j = outside_j + Σ_i λ_i P_ij."""
    return np.asarray(np.linalg.solve(np.eye(len(outside)) - matrix.T, outside), dtype=np.float64)


def changed(network: Network, change: Change) -> Network:
    """A setting that names no station applies to every station, and must then be a multiple."""
    _check(network, change)
    nodes = {name: changed_node(name, node, change) for name, node in network.nodes.items()}
    return replace(
        network,
        nodes=nodes,
        arrival_rate=network.arrival_rate and change["lambda"].of(network.arrival_rate),
        users=network.users and change["lambda"].count(change["users"].count(network.users)),
    )


def check_stations(names: Collection[str], change: Change) -> None:
    if unknown := sorted(change.stations - set(names)):
        raise UsageError(
            f"Unknown station {unknown[0]!r} in the what-if {change.text!r}. "
            f"The stations are {', '.join(map(repr, names))}."
        )


def _check(network: Network, change: Change) -> None:
    check_stations(network.nodes, change)
    load = "users" if network.users else "lambda"
    for key, setting in change.settings.items():
        station, _, name = key.rpartition(".")
        of_load = name in ("lambda", "users")
        scales_users = name == "lambda" and not setting.plus  # a multiple of the load
        if of_load and (station or not (name == load or scales_users)):
            raise UsageError(
                f"The what-if {change.text!r} cannot set {key}: the load of this "
                f"{'closed' if network.users else 'open'} network changes as a whole, "
                f"with {load}=1.5x."
            )
        if not (station or of_load) and (setting.plus or name in ("lines", "capacity")):
            example = network.bottleneck or next(iter(network.nodes))
            raise UsageError(
                f"The what-if {change.text!r} must say which station, as in {example}.{name}=2."
            )


def changed_node(name: str, node: Node, change: Change) -> Node:
    change = Change("", change.at("").settings | change.at(name).settings)
    node = _regrouped(name, node, change)
    servers, capacity = node.servers, node.capacity
    if servers or change["servers"].absolute:
        servers = change["servers"].count(servers or 0)
    if "capacity" in change:
        if not (capacity or change["capacity"].absolute):
            raise UsageError(f"{name!r} has no capacity to scale: give {name}.capacity=20.")
        capacity = change["capacity"].count(capacity or 0)
        if capacity < (servers or 0) and "servers" not in change:
            raise UsageError(
                f"The capacity of {name!r} would be less than its {servers} servers. "
                "It counts the requests in service too."
            )
    if capacity:  # servers beyond it would never get work
        servers = min(servers or capacity, capacity)
    service_time = 1 / change["mu"].of(1 / node.service_time)
    return replace(node.with_servers(servers), service_time=service_time, capacity=capacity)


def _regrouped(name: str, node: Node, change: Change) -> Node:
    """Going to or from one line regroups the servers. Otherwise each line keeps its count."""
    lines = change["lines"].count(node.lines)
    if lines > MOST_LINES:
        raise UsageError(f"A station has at most {MOST_LINES:,} lines, not {lines:,}.")
    if 1 not in (lines, node.lines) or not node.servers or node.servers * node.lines == 1:
        return replace(node, lines=lines)
    servers, spare = divmod(node.servers * node.lines, lines)
    if spare and not change["servers"].absolute:
        raise UsageError(
            f"The {node.servers} servers of {name!r} do not split evenly into {lines} lines: "
            f"add {name}.servers=N, the number in each."
        )
    capacity = node.capacity and math.ceil(node.capacity * node.lines / lines)
    return replace(node.with_servers(max(servers, 1)), lines=lines, capacity=capacity)
