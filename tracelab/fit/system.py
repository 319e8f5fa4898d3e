"""A fitted system: all that it takes to run the log's traffic through it again."""

from dataclasses import dataclass, field

import numpy as np

from tracelab.arrays import Floats, Ints
from tracelab.fit.arrivals import Arrivals
from tracelab.fit.demands import Demands
from tracelab.fit.lines import Lines
from tracelab.fit.losses import Patience
from tracelab.fit.population import Population
from tracelab.fit.structure import Structure
from tracelab.simulation import replay
from tracelab.theory import Spec


@dataclass(frozen=True, eq=False)
class Staffing:
    """The servers on duty through one cycle of the arrivals."""

    edges: Floats
    """Where the periods begin, and the last one ends."""
    servers: Floats
    """The mean in each. 3.25 is 3 for three quarters of the period, and 4 for the rest."""

    def at(self, times: Floats) -> Ints:
        period, elapsed = np.divmod(np.interp(times, self.edges, np.arange(len(self.edges))), 1)
        servers = self.servers[np.minimum(period.astype(np.int64), len(self.servers) - 1)]
        return np.floor(servers + elapsed).astype(np.int64)

    @property
    def mean(self) -> float:
        return float(np.average(self.servers, weights=np.diff(self.edges)))

    @property
    def range(self) -> tuple[int, int]:
        return round(self.servers.min()), round(self.servers.max())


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
        return self.staffing.mean if self.staffing else self.structure.limit

    @property
    def self_limiting(self) -> bool:
        return bool(self.population or self.capacity or self.patience)

    @property
    def stable(self) -> bool:
        return self.self_limiting or self.arrival_rate < self.throughput_limit * (1 - 1e-9)

    @property
    def peak_strain(self) -> float:
        """The load over the servers' limit, at the top of the wave if there is one."""
        peak = self.arrivals.peak[1] if self.arrivals.kind == "wave" else 1.0
        return peak * self.arrival_rate / self.throughput_limit

    @property
    def overflows(self) -> bool:
        """Whether a backlog builds for as long as the peak lasts."""
        return self.peak_strain > 1 and not (self.self_limiting or self.staffing)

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
