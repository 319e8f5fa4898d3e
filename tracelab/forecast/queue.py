"""Forecasts for one fitted queue, with intervals that carry what the log leaves in doubt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from tracelab.fit.fitting import Fit
from tracelab.fit.identify import Identified
from tracelab.fit.performance import Performance, perform
from tracelab.fit.system import System
from tracelab.forecast import notes, scenario
from tracelab.forecast.change import Change
from tracelab.forecast.estimates import LOSS, P50, P95, P99, WQ, Estimator, W
from tracelab.forecast.results import Prediction
from tracelab.forecast.subject import Estimate, Forecast, Metric, Today
from tracelab.forecast.uncertainty import worst_shift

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
        utilization = measurement.measured.utilization
        fixed_limit = utilization and not (system.population or system.staffing)
        return Today(
            servers=system.structure.servers if bounded else None,
            utilization=utilization,
            lines=system.lines.count,
            strain=system.peak_strain if fixed_limit else None,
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
        estimates = self._estimator.estimates(change, system, rivals, performance, wanted)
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

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self.fit, self.found)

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
        hopeful = (-worst_shift(self._estimator.covariance, system, change, None)).applied(system)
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
