"""Service times as a log gave them, and fresh ones to replay."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from tracelab.arrays import Floats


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
        rounds = 1 << (count // (len(self.values) - self.run_length + 1)).bit_length()
        drawn = self.values[_shuffles(len(self.values), self.run_length, rounds)[:count]]
        drawn *= self.mean / drawn.mean()
        return drawn

    @cached_property
    def run_length(self) -> int:
        """How many to keep together when shuffling: more than one if slow ones come in runs."""
        length = min(len(self.values) // 40, 200)
        if length < 5:
            return 1
        ranks = np.argsort(np.argsort(self.values)) / len(self.values)
        means = ranks[: len(ranks) // length * length].reshape(-1, length).mean(axis=1)
        return length if 12 * length * means.var() > 1.3 + 4 * math.sqrt(2 / len(means)) else 1


@lru_cache(maxsize=6)
def _shuffles(size: int, run_length: int, rounds: int) -> NDArray[np.int32]:
    """Shuffles end to end: they use each demand equally often, which makes a replay quieter."""
    rng = np.random.default_rng(1)
    runs = np.arange(size // run_length * run_length, dtype=np.int32).reshape(-1, run_length)
    return np.concatenate([runs[rng.permutation(len(runs))] for _ in range(rounds)]).ravel()
