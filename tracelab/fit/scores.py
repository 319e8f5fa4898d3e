"""Two judges of a structure: how likely it makes the log, and what dependence it leaves.

The likelihood is the sharper, and picks among structures. The rank test assumes less, and says
whether the pick explains the log: under the right structure a request's demand does not depend
on the crowd that it found.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tracelab.arrays import Floats, Ints
from tracelab.fit.structure import Stays, Structure, recover

CHANCE = 3.5
"""Standard errors that a test statistic may reach by chance."""
_CELLS = 512
_BANDWIDTHS = (0.6, 1.5, 4.0, 10.0, 25.0)  # in cells
_KERNELS = [np.exp(-0.5 * (np.arange(-int(4 * w), int(4 * w) + 1) / w) ** 2) for w in _BANDWIDTHS]


class Dependence(NamedTuple):
    z: float
    """The Kruskal-Wallis statistic of demand by crowd, in standard errors."""
    excess: float
    """That statistic above its chance level: a size that compares between structures."""
    trend: float
    """Spearman's correlation in standard errors: positive when the crowd slows requests."""


class Judge:
    """Scores structures on the lines of one log."""

    def __init__(self, lines: Sequence[Stays], step: float) -> None:
        self.lines = lines
        self.step = step
        self.response = np.concatenate([line.departure - line.arrival for line in lines])
        self.crowd = np.concatenate([line.crowd for line in lines])
        self.scale = float(self.response.mean())
        self._likelihoods: dict[Structure, float] = {}

    @cached_property
    def most(self) -> int:
        """The most that were ever inside one line."""
        return max(line.most for line in self.lines)

    def demand(self, structure: Structure) -> Floats:
        return np.concatenate([recover(line, structure).demand for line in self.lines])

    def likelihood(self, structure: Structure) -> float:
        if structure not in self._likelihoods:
            parts = [recover(line, structure) for line in self.lines]
            demand = np.concatenate([part.demand for part in parts])
            jacobian = sum(part.log_speed for part in parts)
            self._likelihoods[structure] = self.log_density(demand, structure.outside) + jacobian
        return self._likelihoods[structure]

    def log_density(self, demand: Floats, outside: float = 0.0) -> float:
        """The log-likelihood of demands under their own smoothed distribution."""
        possible = self.possible(demand)
        if len(possible) < len(demand) / 4:
            return -math.inf
        penalty = (len(demand) - len(possible)) * math.log(1e-3 / self.scale)
        # With the outside time put back, every structure is smoothed on the same axis.
        return _smoothed_likelihood(possible + outside + 0.02 * self.scale) + penalty

    def possible(self, demand: Floats) -> Floats:
        """The positive demands, and stand-ins for the few that rounding pushed below zero."""
        positive = demand[demand > 0]
        small = positive[positive < 2 * self.step]
        tiny = small[small < self.step]
        # From a flat density it takes about 0.4 of a step's worth; from a spike at zero, half.
        rounded = round(max(0.4 * len(tiny), 1.2 * len(tiny) - 0.8 * (len(small) - len(tiny))))
        return np.concatenate(
            [positive, np.resize(tiny, min(len(demand) - len(positive), rounded))]
        )

    def dependence(self, demand: Floats) -> Dependence:
        count = len(demand)
        rank = np.empty(count)
        rank[np.argsort(demand)] = (np.arange(count) + 0.5) / count - 0.5
        tiny = demand < self.step  # their order is rounding alone
        rank[tiny] = tiny.mean() / 2 - 0.5
        sizes = np.bincount(self._strata)
        if len(sizes) < 2:
            return Dependence(0.0, 0.0, 0.0)
        sums = np.bincount(self._strata, rank)
        statistic, freedom = 12 * float((sums**2 / sizes).sum()), len(sizes) - 1
        spread = 2 / (9 * freedom)  # Wilson and Hilferty's normal form of χ²
        z = ((statistic / freedom) ** (1 / 3) - 1 + spread) / math.sqrt(spread)
        position = (np.cumsum(sizes) - sizes / 2) / count - 0.5
        trend = float(position @ sums) * math.sqrt(12 / float(sizes @ position**2))
        return Dependence(z, max(statistic - freedom, 0.0), trend)

    def explains(self, demand: Floats) -> bool:
        """Whether what dependence is left is chance, or small beside that of the responses."""
        left = self.dependence(demand)
        return left.z < CHANCE or left.excess < 0.03 * self.raw.excess

    @cached_property
    def raw(self) -> Dependence:
        """Of the responses themselves."""
        return self.dependence(self.response)

    @cached_property
    def _strata(self) -> Ints:
        """Crowd sizes in a few groups, finer at the top, where queueing shows."""
        shares = np.array([0.15, 0.3, 0.45, 0.6, 0.75, 0.85, 0.92, 0.97, 0.99, 0.997])
        shares = shares[(1 - shares) * len(self.crowd) >= 10]
        edges = np.unique(np.quantile(self.crowd, shares, method="lower"))
        return np.unique(np.searchsorted(edges, self.crowd), return_inverse=True)[1]


def _smoothed_likelihood(values: Floats) -> float:
    """Leave-one-out kernel likelihood on a logarithmic axis, at the best of a few bandwidths."""
    axis = np.log(values)
    low = axis.min()
    cell = (axis.max() - low) / (_CELLS - 1) + 1e-12
    counts = np.bincount(((axis - low) / cell).astype(np.int64), minlength=_CELLS)
    best = -math.inf
    for weights in _KERNELS:
        others = (np.convolve(counts, weights, "same") - 1).clip(0) / weights.sum()
        best = max(best, float(counts @ np.log(others + 1 / _CELLS)))
    return best - len(values) * math.log(len(values) * cell) - float(axis.sum())
