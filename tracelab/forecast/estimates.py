"""A system's figures with their intervals, tied to what the log measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from tracelab.arrays import Floats
from tracelab.fit.fitting import Fit
from tracelab.fit.identify import Identified
from tracelab.fit.performance import Performance, perform, requests_needed
from tracelab.fit.system import System
from tracelab.forecast import scenario
from tracelab.forecast.change import Change
from tracelab.forecast.subject import Estimate, Metric
from tracelab.forecast.uncertainty import Z, covariance, quantile_error, worst_shift

Figures = dict[Metric | str, float]

W, WQ, LOSS = Metric("response"), Metric("wait"), Metric("loss")
P50, P95, P99 = (Metric("response", share) for share in (0.5, 0.95, 0.99))
_NEAR = 0.3
"""Within this distance of today, a forecast is drawn towards what the log measured."""
_FORM_ERROR = 0.3
"""The share of a predicted change in log W that an approximate structure may get wrong."""


@dataclass(frozen=True, eq=False)
class Estimator:
    fit: Fit
    found: Identified

    def estimates(
        self,
        change: Change,
        system: System,
        rivals: Sequence[System],
        performance: Performance,
        wanted: Sequence[Metric],
    ) -> dict[Metric | str, Estimate]:
        # Short replays on the same random numbers give each doubt as a ratio, cheaply.
        short = max(requests_needed(system) // 30, 30_000)

        def figures(one: System, spread: float = 0.0) -> Figures | None:
            return _figures(one, perform(one, short), wanted, spread) if one.stable else None

        shift = worst_shift(self.covariance, system, change, performance)
        sampled = [figures(way.applied(system), way.spread) for way in (shift, -shift)]
        doubted = [figures(rival) for rival in rivals]
        in_blocks = system.arrivals.span < 0.5 * self.fit.measurement.measured.window
        if system.overflows and in_blocks:
            doubted.append(None)  # blocks of a large log make its peak shorter than it is
        reference = figures(system)
        assert reference is not None
        nearness = max(1 - scenario.distance(self.found.system, system) / _NEAR, 0.0)
        central = _figures(system, performance, wanted)
        anchored = self._anchored(central, nearness)

        estimates = {}
        for key, value in anchored.items():
            floor = self._floor(key, system, performance)
            below, above = _reach(sampled, reference, key)
            lower, higher = _reach(doubted, reference, key)
            low = central[key] * math.exp(-math.hypot(below, floor) - lower)
            high = central[key] * math.exp(math.hypot(above, floor) + higher)
            if key in ("utilization", LOSS):
                high = min(high, 1.0)
            ends = min(low, value), max(high, value) if math.isfinite(high) else None
            estimates[key] = Estimate(value, ends)
        return estimates

    def _floor(self, key: Metric | str, system: System, performance: Performance) -> float:
        """Replay noise, the error of the demands' own quantiles, and the model's miss today."""
        if key in ("utilization", "throughput"):
            return 0.0
        delayed = min(performance.Wq / performance.W, 1.0)
        errors = [Z * performance.noise, self._miss(delayed)]
        if self._approximate and self.fit.baseline:
            errors.append(
                _FORM_ERROR * abs(math.log(performance.W * system.pace / self.fit.baseline.W))
            )
        if key in (WQ, "Lq") or (isinstance(key, Metric) and key.of == "wait"):
            errors = [min(error / max(delayed, 1e-3), 1.0) for error in errors]
        elif isinstance(key, Metric) and key.quantile and not performance.exact:
            errors += [Z * quantile_error(system, key.quantile), 0.02]
        return math.hypot(*errors)

    @cached_property
    def _approximate(self) -> bool:
        """Whether the structure only resembles the real one."""
        system, servers = self.found.system, self.found.servers
        if servers is None or system.structure.contention or system.staffing:
            return True
        # Under processor sharing, the range of outside time already carries the misfit.
        return not (servers.explained or system.structure.discipline == "ps")

    def _miss(self, delayed: float) -> float:
        """What the model misses today beyond chance, grown with the share that is waiting."""
        baseline, observed = self.fit.baseline, self.fit.observed
        if baseline is None or observed is None:
            return 0.0
        miss = max(abs(math.log(baseline.W / observed.W)) - Z * observed.error, 0.0)
        return miss * min(max(delayed * baseline.W / max(baseline.Wq, 1e-12), 1.0), 4.0)

    def _anchored(self, figures: Figures, nearness: float) -> Figures:
        """No change must give the log's own figures, and a small one must start from them."""
        factors = {key: gap**nearness for key, gap in self._gaps.items()}
        anchored = {key: value * factors.get(key, 1.0) for key, value in figures.items()}
        for key in figures:
            if isinstance(key, Metric) and key.of == "response" and key not in factors:
                nearest = min(
                    (P50, P95, P99), key=lambda p: abs((p.quantile or 0) - (key.quantile or 0))
                )
                anchored[key] *= factors.get(nearest, 1.0)
        anchored[WQ] = max(figures[WQ] + anchored[W] - figures[W], 0.5 * figures[WQ])
        admitted = figures["L"] / figures[W]
        return anchored | {"L": admitted * anchored[W], "Lq": admitted * anchored[WQ]}

    @cached_property
    def _gaps(self) -> Figures:
        """The log's figures over the model's."""
        baseline, observed = self.fit.baseline, self.fit.observed
        if baseline is None or observed is None:
            return {}
        gaps: Figures = {W: observed.W / baseline.W}
        for share, value in observed.quantiles.items():
            gaps[Metric("response", share)] = value / max(baseline.response(share), 1e-12)
        return gaps

    @cached_property
    def covariance(self) -> Floats:
        return covariance(self.found.system)


def _figures(
    system: System, performance: Performance, wanted: Sequence[Metric], spread: float = 0.0
) -> Figures:
    """`spread` is the logarithm of a factor on the wait."""
    wait = performance.Wq * math.exp(spread)
    response = performance.W + wait - performance.Wq
    figures: Figures = {W: response, WQ: wait, LOSS: performance.loss}
    for metric in wanted:
        if metric.quantile and metric.of == "wait":
            figures[metric] = performance.wait(metric.quantile) * math.exp(spread)
        elif metric.quantile:
            figures[metric] = performance.response(metric.quantile) * response / performance.W
    return figures | {
        "L": performance.admitted * response,
        "Lq": performance.admitted * wait,
        "throughput": performance.throughput,
        "utilization": min(performance.busy / system.servers_worth / system.lines.count, 1.0),
    }


def _reach(
    others: Sequence[Figures | None], reference: Figures, key: Metric | str
) -> tuple[float, float]:
    """How far below and above the reference the others lie, in logarithms. None is unstable."""
    logs = [0.0]
    for figures in others:
        if figures is None:
            logs.append(0.0 if key in ("throughput", LOSS) else math.inf)
        elif reference[key] > 0:
            logs.append(math.log(max(figures[key] / reference[key], 1e-3)))
    return -min(logs), max(logs)
