"""Forecasts for one fitted queue, with intervals that carry what the log leaves in doubt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from tracelab.arrays import Floats
from tracelab.fit.fitting import Fit
from tracelab.fit.identify import Identified
from tracelab.fit.performance import Performance, perform, requests_needed
from tracelab.fit.system import System
from tracelab.forecast import notes, scenario
from tracelab.forecast.change import Change
from tracelab.forecast.results import Prediction
from tracelab.forecast.subject import Estimate, Forecast, Metric, Today
from tracelab.forecast.uncertainty import Z, covariance, quantile_error, worst_shift

Figures = dict[Metric | str, float]

W, WQ, LOSS = Metric("response"), Metric("wait"), Metric("loss")
P50, P95, P99 = (Metric("response", share) for share in (0.5, 0.95, 0.99))
_NEAR = 0.3
"""Within this distance of today, a forecast is drawn towards what the log measured."""
_FORM_ERROR = 0.3
"""The share of a predicted change in log W that an approximate structure may get wrong."""
_UNSETTLED = 0.08
"""Replay noise beyond this means that the line was still filling."""
_DEPENDS = 1.1
"""A forecast depends on an unknown count of servers if that moves W by this factor."""


@dataclass(frozen=True, eq=False)
class Queue:
    fit: Fit
    found: Identified

    @cached_property
    def today(self) -> Today:
        system, measurement = self.found.system, self.fit.measurement
        bounded = self.found.servers_range[1] is not None
        open_and_level = measurement.measured.utilization and not (
            system.population or system.staffing
        )
        return Today(
            servers=system.structure.servers if bounded else None,
            utilization=measurement.measured.utilization,
            lines=system.lines.count,
            strain=system.peak_strain if open_and_level else None,
            users=system.population.users if system.population else None,
            varying=system.staffing is not None,
            ended=measurement.until if measurement.reading.timezone else None,
            hourly_rates=tuple(self.fit.hourly_rates.items()),
            steady=self._steady() if self.fit.hourly_rates else None,
        )

    @cached_property
    def rate(self) -> float:
        """Today's offered rate, with the requests that bypass the servers."""
        system = self.found.system
        if system.population and self.fit.baseline:
            return self.fit.baseline.offered
        return system.arrival_rate * (1 + len(system.bypass) / len(system.demands.values))

    def forecast(self, change: Change, metrics: Sequence[Metric] = ()) -> Forecast:
        system = scenario.apply(change, self.found.system, self.rate)
        rivals = [scenario.apply(change, rival, self.rate) for rival in self.found.rivals]
        wanted = (W, WQ, LOSS, P50, P95, P99, *metrics)
        unbounded = self.found.servers_range[1] is None and not change["servers"].absolute
        unbounded &= not system.structure.contention
        if unbounded:  # the middle of an open range means nothing, so start from its good end
            system, *rivals = sorted([system, *rivals], key=lambda one: -one.throughput_limit)
        if not system.stable:
            return Forecast(self._unstable(change, system, rivals), {})

        performance = perform(system)
        if system.self_limiting and performance.noise > _UNSETTLED:
            return Forecast(Prediction(change.text, "none", None, notes=(notes.UNSETTLED,)), {})
        estimates = self._estimates(change, system, rivals, performance, wanted)
        prediction = _prediction(change, system, performance, estimates)
        said = notes.on_stable(self.found, change, system, performance, estimates[W])
        prediction = replace(prediction, notes=said)
        if self.today.servers is None and not change["servers"].absolute:
            prediction = replace(prediction, servers=None)
        if unbounded:
            prediction = replace(prediction, utilization=None, utilization_interval=None)
            if any(not one.stable or perform(one).W > _DEPENDS * performance.W for one in rivals):
                return Forecast(_unknowable(prediction, self.found), {})
        return Forecast(prediction, {metric: estimates[metric] for metric in metrics})

    def _estimates(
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

        shift = worst_shift(self._covariance, system, change, performance)
        sampled = [figures(way.applied(system), way.spread) for way in (shift, -shift)]
        doubted = [figures(rival) for rival in rivals]
        if (
            system.overflows
            and self.found.system.arrivals.span < 0.5 * self.fit.measurement.measured.window
        ):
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
    def _covariance(self) -> Floats:
        return covariance(self.found.system)

    def _unstable(self, change: Change, system: System, rivals: Sequence[System]) -> Prediction:
        lines, rate = system.lines, system.arrival_rate
        growth = rate - system.throughput_limit
        if lines.routing != "shortest":
            most = system.servers_worth / system.service_time
            growth = sum(
                max(rate * share - most / demand, 0.0)
                for share, demand in zip(lines.shares, lines.demands, strict=True)
            )
        needed: int | None = math.floor(rate * system.service_time * lines.busiest + 1e-9) + 1
        if contention := system.structure.contention:
            work = rate * system.service_time * lines.busiest
            needed = next((n for n, done in enumerate(contention, 1) if done > work), None)
        hopeful = (-worst_shift(self._covariance, system, change, None)).applied(system)
        borderline = any(one.stable for one in (hopeful, *rivals))
        offered = self.rate * system.load
        return Prediction(
            what_if=change.text,
            method="the offered load against the servers' limit",
            stable=False,
            arrival_rate=offered,
            servers=system.structure.servers,
            utilization=1.0,
            throughput=offered - max(growth, 0.0),
            backlog_growth=max(growth, 0.0),
            servers_needed=needed,
            notes=notes.on_unstable(self.found, change, system, borderline, needed),
        )

    def _steady(self) -> "Queue":
        def steady(system: System) -> System:
            return replace(system, arrivals=system.arrivals.as_poisson(), staffing=None)

        found = replace(self.found, system=steady(self.found.system), rivals=())
        return Queue(replace(self.fit, baseline=None, hourly_rates={}), found)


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


def _prediction(
    change: Change,
    system: System,
    performance: Performance,
    estimates: dict[Metric | str, Estimate],
) -> Prediction:
    return Prediction(
        what_if=change.text,
        method=performance.method,
        stable=True,
        arrival_rate=performance.offered,
        servers=system.structure.servers,
        W=estimates[W].value,
        W_interval=estimates[W].interval,
        p50=estimates[P50].value,
        p95=estimates[P95].value,
        p99=estimates[P99].value,
        p99_interval=estimates[P99].interval,
        L=estimates["L"].value,
        L_interval=estimates["L"].interval,
        Lq=estimates["Lq"].value,
        Lq_interval=estimates["Lq"].interval,
        Wq=estimates[WQ].value,
        Wq_interval=estimates[WQ].interval,
        utilization=estimates["utilization"].value,
        utilization_interval=estimates["utilization"].interval,
        throughput=estimates["throughput"].value,
        throughput_interval=estimates["throughput"].interval,
        loss=estimates[LOSS].value,
        peak_W=performance.peak_W,
    )


def _unknowable(prediction: Prediction, found: Identified) -> Prediction:
    """Only the ranges stand when the answer hangs on a count that the log does not give."""
    return Prediction(
        what_if=prediction.what_if,
        method=prediction.method,
        stable=None,
        arrival_rate=prediction.arrival_rate,
        W_interval=prediction.W_interval,
        p99_interval=prediction.p99_interval,
        notes=(notes.on_unbounded(found, prediction),),
    )
