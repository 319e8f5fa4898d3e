"""95% intervals that respect autocorrelation: the method of batch means."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tracelab.arrays import Floats, Interval

_STUDENT = {20: 2.093, 10: 2.262, 5: 2.776}
"""Student's t at 97.5%, by the number of batches."""
FEWEST_BATCHES = min(_STUDENT)


def batch_means(totals: ArrayLike, weights: ArrayLike | None = None) -> Interval | None:
    """A 95% interval for sum(totals) / sum(weights), or without weights, for the mean of totals.

    The values are in time order and not negative. None if they are too few to judge by.
    """
    totals = np.asarray(totals, np.float64)
    weights = np.ones_like(totals) if weights is None else np.asarray(weights, np.float64)
    if np.count_nonzero(weights) < FEWEST_BATCHES:
        return None
    mean = float(totals.sum() / weights.sum())
    if mean == 0:
        return (0.0, 0.0)
    # Queueing estimates are skewed to the right, which an interval on their logarithm follows.
    factor = math.exp(min(margin(totals, weights) / mean, 20))
    return (mean / factor, mean * factor)


def margin(totals: Floats, weights: Floats) -> float:
    """Half the width of the interval: the widest that 20, 10 or 5 batches give.

    Batches that are too short to be independent give too narrow a one.
    """
    residuals = totals - weights * totals.sum() / weights.sum()
    return max(
        student * math.sqrt((batched(residuals, count) ** 2).sum() * count / (count - 1))
        for count, student in _STUDENT.items()
        if count <= len(residuals)
    ) / float(weights.sum())


def batched(values: Floats, count: int) -> Floats:
    """The sums of `count` consecutive batches of nearly equal length."""
    return np.add.reduceat(values, np.arange(count) * len(values) // count)
