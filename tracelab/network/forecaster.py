"""What-ifs on a logged network, with intervals from the networks that its log also allows."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tracelab.arrays import Interval
from tracelab.errors import UsageError
from tracelab.forecast.change import Change
from tracelab.forecast.results import Prediction
from tracelab.forecast.subject import Estimate, Forecast, Metric
from tracelab.network.logged import Logged
from tracelab.network.model import Network, Node, changed, changed_node
from tracelab.network.steady import Outcome, evaluate, has_product_form, run_length
from tracelab.theory import solve

_SHORT_RUN, _LONG_RUN = 50_000, 1_000_000  # visits
_TELLING_WAIT = 0.1
_Z = 1.96


@dataclass(frozen=True)
class Doubt:
    """What the log leaves open about one station."""

    work_error: float
    """Half the 95% interval of the work that a request brings it, as a share of that."""
    rivals: tuple[Node, ...] = ()
    """Other ways of serving that fit as well."""
    modelled: bool = True


@dataclass(frozen=True, eq=False)
class Forecaster:
    network: Network
    workload: Logged
    doubts: dict[str, Doubt]
    misfit: float = 0.0
    """How far the model is from the log's own W, as a share, where that is more than chance."""

    def forecast(self, change: Change, metrics: Sequence[Metric] = ()) -> Forecast:
        network = changed(self.network, change)
        rate_error = 0.0
        if network.arrival_rate and not change["lambda"].absolute:
            rate_error = _Z * self.workload.pattern.rate_error
        best, worst = self._extremes(network, change, rate_error)
        # Where a formula gives the mean, the run has only the shape to find.
        longest = _LONG_RUN // 3 if has_product_form(network, self.workload) else _LONG_RUN
        short, long = (run_length(network, _SHORT_RUN, most) for most in (_SHORT_RUN, longest))
        full = evaluate(network, self.workload, long)
        prediction = replace(full.prediction, what_if=change.text)
        if not prediction.stable:
            close = () if best.overloaded else (_CLOSE.format("keep up, with very long waits"),)
            return Forecast(replace(prediction, notes=prediction.notes + close), {})
        if unknown := self._untold(network, worst, change, prediction):
            untold = Prediction(change.text, prediction.method, None, network.arrival_rate)
            return Forecast(replace(untold, notes=unknown), {})

        # Short runs on the same random numbers give the ratio of each extreme to the middle.
        low, high = (evaluate(side, self.workload, short) for side in (best, worst))
        middle = evaluate(network, self.workload, short) if long > short else full
        spread = _Spread(full, middle, low, high, self.misfit, len(self.workload.requests.first))
        steady_flow = network.lossless and not network.users
        prediction = replace(
            prediction,
            W_interval=spread.of_metric(Metric("response")).interval,
            Wq_interval=spread.of_metric(Metric("wait")).interval,
            p99_interval=spread.of_metric(Metric("response", 0.99)).interval,
            L_interval=spread.of_field("L", spread.blur("response")),
            Lq_interval=spread.of_field("Lq", spread.blur("wait")),
            utilization_interval=spread.of_field("utilization", 0.0, ceiling=1.0),
            throughput_interval=spread.of_field("throughput", rate_error * steady_flow),
            notes=self._notes(network, worst),
        )
        return Forecast(prediction, {metric: spread.of_metric(metric) for metric in metrics})

    def _extremes(self, network: Network, change: Change, rate_error: float) -> list[Network]:
        """The quickest and the slowest. An error in λ loads a station as one in service does."""
        quickest, slowest = {}, {}
        for name, doubt in self.doubts.items():
            nodes = [network.nodes[name]]
            for rival in doubt.rivals:
                with suppress(UsageError):  # the change rules this rival out
                    nodes.append(changed_node(name, rival, change))
            nodes.sort(key=lambda node: node.limit)
            factor = 1 + math.hypot(doubt.work_error, rate_error)
            slowest[name] = replace(nodes[0], service_time=nodes[0].service_time * factor)
            quickest[name] = replace(nodes[-1], service_time=nodes[-1].service_time / factor)
        return [replace(network, nodes=nodes) for nodes in (quickest, slowest)]

    def _untold(
        self, network: Network, worst: Network, change: Change, prediction: Prediction
    ) -> tuple[str, ...]:
        """Why the answer hangs on what the log does not show, if it does."""
        reasons = []
        for name, node in network.nodes.items():
            rate, fewest = prediction.stations[name].arrival_rate, worst.nodes[name]
            if not self.doubts[name].modelled:
                if set(change.at(name).settings) - {"mu"}:
                    reasons.append(f"{name} has no model, so a change to it cannot be predicted.")
            elif rate and node.servers is None and fewest.servers:
                waiting = solve(fewest.alone(rate), percentiles=False).Lq
                if waiting is None or waiting > _TELLING_WAIT * (prediction.L or 0.0):
                    reasons.append(
                        f"Nothing queued at {name}, so the log shows only that it has "
                        f"{fewest.servers:,} servers or more, and at this load their number "
                        f"matters. Add it to the what-if, as in {name}.servers={fewest.servers}."
                    )
        return tuple(reasons)

    def _notes(self, network: Network, worst: Network) -> tuple[str, ...]:
        notes = [_CLOSE.format("be overloaded")] if not worst.users and worst.overloaded else []
        more = (network.arrival_rate or network.users or 0) > (
            self.network.arrival_rate or self.network.users or 0
        )
        for name, node in network.nodes.items():
            if not self.doubts[name].modelled:
                notes.append(f"{name} has no model: its time is taken not to grow with load.")
            elif node.structure.contention and more:
                notes.append(
                    f"{name} slows with concurrency, and is taken to get no slower than the log "
                    "shows it."
                )
        return tuple(notes)


_CLOSE = "This is within the log's margin of error of the limit, so the network may instead {}."


@dataclass(frozen=True)
class _Spread:
    full: Outcome
    middle: Outcome
    low: Outcome
    high: Outcome
    misfit: float
    logged_requests: int

    def blur(self, of: str) -> float:
        """The run's noise and the model's misfit, as a share of the mean response or wait."""
        mean = _value(Metric("wait" if of == "wait" else "response"), self.full)
        error = math.hypot(self.full.noise, self.misfit * (self.full.prediction.W or 0.0))
        return error / mean if mean else 0.0

    def of_metric(self, metric: Metric) -> Estimate:
        value = _value(metric, self.full)
        blur = self.blur(metric.of)
        if metric.of == "loss":
            blur = _Z / math.sqrt(max(value * len(self.full.response), 1))
        elif metric.quantile is not None and value:
            # A tail is known only as well as the log, and the run, sampled it.
            share, seen = metric.quantile, min(self.logged_requests, len(self.full.response))
            reach = _Z * math.sqrt(share * (1 - share) / seen)
            further = _value(Metric(metric.of, min(share + reach, 1.0)), self.full)
            blur = math.hypot(2 * blur, further / value - 1)
        ceiling = 1.0 if metric.of == "loss" else None
        return Estimate(value, self._interval(partial(_value, metric), blur, ceiling))

    def of_field(self, name: str, blur: float, ceiling: float | None = None) -> Interval | None:
        if getattr(self.full.prediction, name) is None:
            return None
        return self._interval(lambda run: getattr(run.prediction, name) or 0.0, blur, ceiling)

    def _interval(
        self, read: Callable[[Outcome], float], blur: float, ceiling: float | None
    ) -> Interval:
        value, middle = read(self.full), read(self.middle)
        scale = value / middle if value and middle else 1.0
        sides = [side for side in (self.low, self.high) if side.prediction.stable]
        shifts = [0.0, *((read(side) - middle) * scale for side in sides)]
        low = max(value - math.hypot(min(shifts), value * blur / (1 + blur)), 0.0)
        high = min(value + math.hypot(max(shifts), value * blur), ceiling or math.inf)
        return low, high if self.high.prediction.stable else ceiling


def _value(metric: Metric, outcome: Outcome) -> float:
    prediction = outcome.prediction
    if metric.of == "loss":
        return prediction.loss or 0.0
    if metric.quantile is None:
        return (prediction.Wq if metric.of == "wait" else prediction.W) or 0.0
    times = outcome.wait if metric.of == "wait" else outcome.response
    return float(np.quantile(times, metric.quantile))
