"""A fitted system: all that it takes to run the log's traffic through it again."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from tracelab.arrays import Floats, Ints
from tracelab.fit.arrivals import Arrivals
from tracelab.fit.lines import Lines
from tracelab.fit.losses import Patience
from tracelab.fit.population import Population
from tracelab.fit.structure import Structure
from tracelab.simulation import replay
from tracelab.theory import Spec


@dataclass(frozen=True, eq=False)
class Demands:
    """The service times that were recovered, in order of arrival."""

    values: Floats
    step: float = 0.0

    @classmethod
    def recovered(cls, demand: Floats, step: float) -> "Demands":
        """With the impossible ones raised to next to nothing, and the total work kept."""
        mean = max(float(demand.mean()), 1e-12)
        values = np.maximum(demand, 1e-6 * mean)
        return cls(values * (mean / values.mean()), step)

    @classmethod
    def gamma(cls, mean: float, cv: float, count: int = 20_000) -> "Demands":
        values = gammaincinv(cv**-2, np.arange(0.5, count) / count)
        return cls(np.random.default_rng(0).permutation(values) * (mean / values.mean()))

    @cached_property
    def mean(self) -> float:
        return float(self.values.mean())

    @cached_property
    def cv(self) -> float:
        return float(self.values.std()) / self.mean

    @cached_property
    def ordered(self) -> Floats:
        return np.sort(self.values)

    @cached_property
    def distance(self) -> float:
        """Kolmogorov's distance from the exponential, above what rounding blurs."""
        values = self.ordered
        gaps = np.arange(0.5, len(values)) / len(values) + np.expm1(-values / self.mean)
        return float(np.abs(gaps[values > self.step]).max(initial=0))

    @property
    def exponential(self) -> bool:
        """Close enough for prediction, or as close as this many can show."""
        chance = 1 / math.sqrt(len(self.values))
        return abs(self.cv - 1) < 0.03 + 3 * chance and self.distance < 0.015 + 1.2 * chance

    def draw(self, count: int) -> Floats:
        """The same for the same count, so that scenarios differ by their change alone."""
        drawn = np.resize(self._shuffled, count)
        drawn *= self.mean / drawn.mean()
        return drawn

    @cached_property
    def _shuffled(self) -> Floats:
        rng, length = np.random.default_rng(1), self.run_length
        runs = self.values[: len(self.values) // length * length].reshape(-1, length)
        rounds = math.ceil(500_000 / runs.size)
        return np.concatenate([runs[rng.permutation(len(runs))] for _ in range(rounds)]).ravel()

    @cached_property
    def run_length(self) -> int:
        """How many to keep together when shuffling: more than one if slow ones come in runs."""
        length = min(len(self.values) // 40, 200)
        if length < 5:
            return 1
        ranks = np.argsort(np.argsort(self.values)) / len(self.values)
        means = ranks[: len(ranks) // length * length].reshape(-1, length).mean(axis=1)
        return length if 12 * length * means.var() > 1.3 + 4 * math.sqrt(2 / len(means)) else 1


@dataclass(frozen=True, eq=False)
class Staffing:
    """The servers on duty through one cycle of the arrivals."""

    begins: Floats
    servers: Ints

    def at(self, times: Floats) -> Ints:
        return self.servers[np.searchsorted(self.begins[1:], times, side="right")]


@dataclass(frozen=True, eq=False)
class System:
    structure: Structure
    demands: Demands
    arrivals: Arrivals
    population: Population | None = None
    """If set, it takes the place of `arrivals`."""
    lines: Lines = field(default_factory=Lines)
    capacity: int | None = None
    patience: Patience | None = None
    staffing: Staffing | None = None
    bypass: Floats = field(default_factory=lambda: np.empty(0))
    """The responses of requests that never met the servers, such as health checks."""
    load: float = 1.0
    """The multiple of the log's arrival intensity."""
    pace: float = 1.0
    """The multiple of the log's service speed."""

    @property
    def service_time(self) -> float:
        return self.demands.mean / self.pace

    @property
    def arrival_rate(self) -> float:
        return self.arrivals.rate * self.load

    @property
    def poisson(self) -> bool:
        return self.population is None and self.arrivals.kind == "poisson"

    @property
    def throughput_limit(self) -> float:
        """The arrival rate at which the busiest line saturates."""
        return self.servers_worth / self.lines.busiest / self.service_time

    @property
    def servers_worth(self) -> float:
        """Seconds of work per second that one line can do, over the whole cycle."""
        if self.staffing is None:
            return self.structure.limit
        lengths = np.diff(self.staffing.begins, append=self.arrivals.span)
        return float(np.average(self.staffing.servers, weights=lengths))

    @property
    def self_limiting(self) -> bool:
        return bool(self.population or self.capacity or self.patience)

    @property
    def stable(self) -> bool:
        return self.self_limiting or self.arrival_rate < self.throughput_limit * (1 - 1e-9)

    def spec(self) -> Spec | None:
        """The textbook model with these rates, if all but the service is as textbooks assume."""
        plain = not (self.structure.contention or self.staffing or len(self.bypass))
        dealt = self.lines.count == 1 or (self.lines.alike and self.lines.routing == "random")
        if not (plain and dealt and (self.patience is None or self.patience.exponential)):
            return None
        population = self.population
        if not self.poisson and not (population and self.lines.count == 1):
            return None
        if population and (self.capacity or self.patience or not self._memoryless_users):
            return None
        servers = self.structure.servers
        return Spec(
            service_time=self.service_time,
            service_cv=1.0 if self.demands.exponential else min(self.demands.cv, 100.0),
            arrival_rate=None if population else self.arrival_rate,
            users=population.users if population else None,
            think_time=population.think.mean() + self.structure.outside if population else None,
            servers=min(servers or self.capacity, self.capacity) if self.capacity else servers,
            capacity=self.capacity,
            lines=self.lines.count,
            discipline=self.structure.discipline,
            patience=self.patience.mean if self.patience else None,
        )

    @property
    def _memoryless_users(self) -> bool:
        assert self.population
        return Demands(self.population.think + 1e-12, self.demands.step).exponential

    def serve(
        self, arrival: Floats, demand: Floats, patience: Floats | None = None
    ) -> replay.Passage:
        """Run requests through one of the lines."""
        structure = self.structure
        if structure.sharing:
            return replay.shared(arrival, demand, structure.speed, structure.workers, self.capacity)
        on_duty: int | Ints = structure.servers or replay.UNLIMITED
        if self.staffing:
            on_duty = self.staffing.at(arrival % self.arrivals.span)
        return replay.fcfs(arrival, demand, on_duty, self.capacity, patience)
