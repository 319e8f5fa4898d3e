"""The pattern of arrivals in a log, and fresh arrivals with that pattern at any load."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from tracelab.arrays import Flags, Floats, Ints
from tracelab.fit.intensity import sample_paths

Kind = Literal["poisson", "regular", "bursts", "wave", "batches"]
_PATHS = 12
_DAY = 86400.0
_PEAK_SHARE = 1 / 12


class Dispersion(NamedTuple):
    """The variance over the mean of the arrivals in a window: 1 for a Poisson stream."""

    window: float
    expected: float
    ratio: float
    error: float

    @property
    def swing(self) -> float:
        """The coefficient of variation of the intensity that this implies."""
        return math.sqrt(max(self.ratio - 1, 0) / self.expected)

    @property
    def excessive(self) -> bool:
        """Beyond chance, and large enough to matter to a queue."""
        return self.ratio - 1 > max(4.5 * self.error, 0.1) and self.swing > 0.03


@dataclass(frozen=True, eq=False)
class Arrivals:
    kind: Kind
    rate: float
    span: float
    """The length of the pattern, which repeats."""
    gap_cv: float
    dispersion: Dispersion
    """At the window where it is furthest from Poisson."""
    rate_error: float
    """The standard error of the rate, as a share of it."""
    clock: tuple[Floats, Floats] | None = None
    """Times, and the cycles' worth of arrivals before each. None for a steady intensity."""
    gaps: Floats | None = None
    """Between one arrival or batch and the next, where those are not exponential."""
    sizes: Ints | None = None
    """Of the batches."""
    peak: tuple[float, float] = (0.0, 1.0)
    """When the busiest stretch begins, and its rate over the mean."""

    def draw(self, load: float, count: int, rng: np.random.Generator) -> Floats:
        """About `count` sorted times, in whole cycles, at `load` times the intensity."""
        per_cycle = self.rate * load * self.span
        cycles = count / per_cycle if self.clock is None else math.ceil(count / per_cycle)
        count = round(cycles * per_cycle)
        sizes = None
        if self.sizes is not None:
            sizes = np.resize(rng.permutation(self.sizes), round(count / self.sizes.mean()) + 1)
            count = len(sizes)
        if self.gaps is None:
            phase = _unit_poisson(1 << count.bit_length())[:count]
        else:
            phase = np.cumsum(np.resize(np.roll(self.gaps, rng.integers(len(self.gaps))), count))
        phase = phase * (cycles / phase[-1])  # the exact mean rate takes noise out of the result
        if self.clock is None:
            times = np.multiply(phase, self.span, out=phase)
        else:
            rounds = np.floor(phase / _PATHS) * _PATHS
            times = np.interp(phase - rounds, self.clock[1], self.clock[0]) + rounds * self.span
        return times if sizes is None else np.repeat(times, sizes)

    def as_poisson(self) -> "Arrivals":
        return replace(self, kind="poisson", clock=None, gaps=None, sizes=None)

    def at_peak(self, times: Floats) -> Flags:
        period = _period(self.span)
        return (times % self.span - self.peak[0]) % period < _PEAK_SHARE * period


def fit_arrivals(times: Floats, step: float = 0.0) -> Arrivals:
    """The pattern of sorted arrival times, which were logged to the nearest `step` seconds."""
    rng = np.random.default_rng(0)
    times = np.sort(times + rng.uniform(0, step, len(times)))
    times -= times[0]
    span = float(times[-1]) * len(times) / (len(times) - 1)
    epochs, sizes = _batches(times)
    scales = dispersions(epochs, span)
    uneven = [scale for scale in scales if scale.excessive]
    clock = sample_paths(epochs, span, _PATHS, rng) if uneven else None
    gaps = None
    if _local_variation(epochs) < 1 - max(0.05, 2.5 / math.sqrt(len(epochs))):
        gaps = np.diff(epochs if clock is None else np.interp(epochs, *clock))
    kind: Kind = "batches" if sizes is not None else "poisson" if gaps is None else "regular"
    if uneven:
        slow = [s.swing for s in uneven if s.window >= min(scales[-1].window, 1800)]
        kind = "wave" if max(slow, default=0) > 0.7 * max(s.swing for s in uneven) else "bursts"
    return Arrivals(
        kind=kind,
        rate=len(times) / span,
        span=span,
        gap_cv=float(np.diff(times).std() / np.diff(times).mean()),
        dispersion=max(uneven or scales, key=lambda scale: abs(scale.ratio - 1) / scale.error),
        rate_error=_rate_error(times, span, kind),
        clock=clock,
        gaps=gaps,
        sizes=sizes,
        peak=_peak(times, span),
    )


def dispersions(times: Floats, span: float) -> list[Dispersion]:
    """At windows from about two arrivals to a 24th of the log."""
    found: list[Dispersion] = []
    windows = 24
    while not found or 2 * windows <= len(times):
        counts = _counts(times, span, windows)
        mean = float(counts.mean())
        ratio = float(counts.var(ddof=1)) / mean
        found.append(Dispersion(span / windows, mean, ratio, math.sqrt(2 / (windows - 1))))
        windows *= 3
    return found[::-1]


@lru_cache(maxsize=8)
def _unit_poisson(count: int) -> Floats:
    """Every replay stretches the same stream, so it is drawn once."""
    return np.cumsum(np.random.default_rng(3).standard_exponential(count))


def _counts(times: Floats, span: float, windows: int) -> Ints:
    return np.diff(np.searchsorted(times, np.linspace(0, span, windows + 1)))


def _batches(times: Floats) -> tuple[Floats, Ints | None]:
    """When each batch came and its size, if far more gaps are tiny than chance makes so."""
    gaps = np.diff(times)
    before = np.maximum(np.arange(len(gaps)) - 30, 0)
    after = np.minimum(before + 60, len(gaps))
    joined = gaps < 0.05 * (times[after] - times[before]) / (after - before)
    if joined.mean() < 0.2:
        return times, None
    firsts = np.flatnonzero(np.append(True, ~joined))
    return times[firsts], np.diff(firsts, append=len(times))


def _local_variation(times: Floats) -> float:
    """How much neighbouring gaps differ: 1 for Poisson arrivals even as their rate drifts."""
    gaps = np.diff(times) + 1e-12
    return float(np.mean(2 * np.abs(np.diff(gaps)) / (gaps[1:] + gaps[:-1])))


def _rate_error(times: Floats, span: float, kind: Kind) -> float:
    """By batch means. A wave will come again, so second differences leave it out of the noise."""
    if kind == "poisson":
        return float(len(times) ** -0.5)
    counts = _counts(times, span, 64 if kind == "wave" else 24)
    variance = np.mean(np.diff(counts, 2) ** 2) / 6 if kind == "wave" else counts.var(ddof=1)
    return math.sqrt(len(counts) * float(variance)) / len(times)


def _period(span: float) -> float:
    """In a log of several days, the peak is a time of day."""
    return _DAY if span > 2 * _DAY else span


def _peak(times: Floats, span: float) -> tuple[float, float]:
    period = _period(span)
    times, length = np.sort(times % period), _PEAK_SHARE * period
    begins = np.linspace(0, period - length, 100)
    counts = np.searchsorted(times, begins + length) - np.searchsorted(times, begins)
    return float(begins[counts.argmax()]), float(counts.max() / len(times) / _PEAK_SHARE)
