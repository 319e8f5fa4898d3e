"""How far a forecast could be off because the log is only a sample.

The log gives three things with error: the arrival rate, the mean demand and the demands' spread.
The system is run again at the two points of their 95% ellipse that are best and worst for the
response time, which keeps the 1/(1 - ρ) blow-up that a linear error would miss.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tracelab.arrays import Floats
from tracelab.fit.performance import Performance
from tracelab.fit.system import System
from tracelab.forecast.change import Change

Z = 1.96


@dataclass(frozen=True)
class Shift:
    """Logarithms of the factors on the load, the mean demand, and the wait's 1 + cv²."""

    load: float
    demand: float
    spread: float

    def __neg__(self) -> "Shift":
        return Shift(-self.load, -self.demand, -self.spread)

    def applied(self, system: System) -> System:
        population = system.population
        if population:
            population = replace(population, think=population.think * math.exp(-self.load))
        load, pace = system.load * math.exp(self.load), system.pace * math.exp(-self.demand)
        return replace(system, load=load, pace=pace, population=population)


def covariance(system: System) -> Floats:
    """Of the three logarithms in a Shift."""
    demands = system.demands
    ratio = demands.values / demands.mean
    influence = np.stack([ratio - 1, ratio**2 / np.mean(ratio**2) - 2 * ratio + 1])
    length = demands.run_length
    runs = influence[:, : len(ratio) // length * length].reshape(2, -1, length).mean(axis=2)
    matrix = np.zeros((3, 3))
    matrix[1:, 1:] = np.cov(runs) / runs.shape[1]
    matrix[0, 0] = system.arrivals.rate_error**2
    if system.population:
        think = system.population.think + 1e-12
        matrix[0, 0] = think.var() / think.mean() ** 2 / len(think)
    return matrix


def worst_shift(
    matrix: Floats, system: System, change: Change, performance: Performance | None
) -> Shift:
    """What the change states outright has no error."""
    doubted = np.array(
        [
            not change["lambda"].absolute or system.population is not None,
            not change["mu"].absolute,
            not system.structure.sharing,  # sharing is insensitive to the spread
        ]
    )
    # The direction only needs rough elasticities of W: these are M/G/1's.
    rho = min(system.arrival_rate / system.throughput_limit, 0.95)
    delayed = performance.Wq / performance.W if performance else 1.0
    by_load = max(delayed / (1 - rho), 1e-3)
    gradient = np.array([by_load, 1 + by_load, delayed]) * doubted
    pull = matrix @ gradient * doubted
    return Shift(*(Z * pull / max(math.sqrt(gradient @ pull), 1e-12)).tolist())


def quantile_error(system: System, share: float) -> float:
    """The standard error of the logarithm of a quantile of the demands."""
    values = system.demands.ordered
    reach = math.sqrt(share * (1 - share) / len(values))
    places = np.clip([share - 2 * reach, share + 2 * reach], 0, 1) * (len(values) - 1)
    low, high = values[places.astype(int)] + 1e-3 * system.demands.mean
    return math.log(high / low) / 4
