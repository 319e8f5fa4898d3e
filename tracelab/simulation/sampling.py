"""Random times of a given mean and coefficient of variation."""

import math
from dataclasses import dataclass

import numpy as np

from tracelab.arrays import Floats
from tracelab.errors import UsageError

DISTRIBUTIONS = ("gamma", "lognormal")
MOST_REQUESTS = 50_000_000


@dataclass(frozen=True)
class Sampler:
    """A CV of 0 is constant and one of 1 exponential; any other has the shape of `distribution`."""

    rng: np.random.Generator
    distribution: str

    def times(self, mean: float, cv: float, count: int) -> Floats:
        if cv < 1e-6 or not mean:
            return np.full(count, float(mean))
        if cv == 1:
            return self.rng.exponential(mean, count)
        if self.distribution == "gamma":
            return self.rng.gamma(cv**-2, mean * cv**2, count)
        variance = math.log1p(cv**2)
        return self.rng.lognormal(math.log(mean) - variance / 2, math.sqrt(variance), count)

    def arrivals(self, rate: float, cv: float, count: int) -> Floats:
        return np.cumsum(self.times(1 / rate, cv, count))

    def first_wakes(self, think_time: float, users: int) -> Floats:
        """Spread out, so that users with a constant think time do not start in step."""
        return np.sort(self.rng.exponential(think_time, users))


def sampler(seed: int, distribution: str = "gamma", stream: int = 0) -> Sampler:
    """Different streams of one seed are independent."""
    if distribution not in DISTRIBUTIONS:
        raise UsageError(
            f"Unknown distribution {distribution!r}: choose {' or '.join(DISTRIBUTIONS)}. "
            "For exponential times write M in the model, and for constant ones D."
        )
    if seed < 0:
        raise UsageError(f"The seed cannot be negative, but is {seed}.")
    return Sampler(np.random.default_rng([seed, stream]), distribution)


def check_requests(requests: int, rows_each: float = 1.0) -> None:
    most = int(MOST_REQUESTS / rows_each)
    if not 1 <= requests <= most:
        raise UsageError(f"The requests must number from 1 to {most:,}, not {requests:,}.")
