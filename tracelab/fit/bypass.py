"""Requests that never meet the servers: static files, health checks, cache hits."""

import numpy as np
import polars as pl

from tracelab.arrays import Flags, Floats
from tracelab.fit.sample import FEWEST_REQUESTS, Sample

_QUICK = 0.05
"""As a share of the mean response."""


def without_bypass(sample: Sample) -> tuple[Sample, Floats]:
    """The requests that can queue, and the responses of those that are quick whatever the crowd."""
    served = sample.served
    quick = _quick_classes(served) | _quick_spike(served)
    if not quick.any() or np.sum(~quick) < FEWEST_REQUESTS:
        return sample, np.empty(0)
    rows = served.frame["row"].filter(quick)
    return sample.where(~pl.col("row").is_in(rows.implode())), served.response[quick]


def _quick_classes(served: Sample) -> Flags:
    if not served.has("class"):
        return np.zeros(len(served), np.bool_)
    response = pl.col("departure") - pl.col("arrival")
    quick = response.quantile(0.95).over("class") < _QUICK * response.mean()
    return served.frame.select(quick & (pl.len().over("class") >= 20)).to_series().to_numpy()


def _quick_spike(served: Sample) -> Flags:
    """A peak of instant answers that are no rarer when the system is at its fullest."""
    response, crowd = served.response, served.stays.crowd
    edge = _QUICK * float(response.mean())
    quick = response < edge
    spike = quick.sum() > max(4 * np.sum(~quick & (response < 2 * edge)), 0.01 * len(quick))
    fullest = crowd >= max(float(np.quantile(crowd, 0.98)), 1)
    return quick & bool(spike and fullest.any() and quick[fullest].mean() > 0.7 * quick.mean())
