"""Forecasts held against what they did not see: a log's busy periods, or a second log."""

import math
from dataclasses import replace

import numpy as np

from tracelab.arrays import Flags
from tracelab.fit.arrivals import fit_arrivals
from tracelab.fit.fitting import Fit
from tracelab.fit.identify import Unidentified, identify, relative_error
from tracelab.fit.performance import perform
from tracelab.fit.sample import Sample
from tracelab.forecast.predictions import predict
from tracelab.forecast.results import Backtest, Comparison, Difference, Prediction
from tracelab.units import format_duration, format_rate

_FEWEST_PER_PERIOD = 200
_WORTH_TESTING = 1.15
"""The busy periods' rate over the quiet ones'."""


def backtest(fit: Fit) -> Backtest:
    """Fit on the quieter half of the requests alone, and predict the busiest quarter."""
    found = fit.found
    if found is None:
        return Backtest(False, "There is no model to test.")
    system, sample = found.system, found.sample
    if system.population:
        return Backtest(False, "The number of users stays level, so there was nothing to test on.")
    if system.staffing:
        return Backtest(
            False, "Staffing follows the load, so the quiet periods cannot predict the busy ones."
        )
    if not system.stable:
        return Backtest(False, "The backlog only grows, so the log has no quiet state to fit on.")
    quiet, busy, quiet_rate, busy_rate = _split(sample)
    if system.poisson or busy_rate < _WORTH_TESTING * quiet_rate or not quiet.any():
        return Backtest(
            False,
            "The load hardly varies in this log, so there was nothing to test on. "
            "Log a busier period too, and check the forecast with `tracelab compare`.",
        )
    try:
        paired = fit.measurement.reading.paired
        calm = identify(sample.excerpt(quiet), servers=fit.servers, paired=paired)
    except Unidentified:
        return Backtest(False, "The quieter periods are too few to fit on.")
    baseline = perform(calm.system) if calm.system.stable else None
    # Of the busy periods the model is told when requests came, and nothing of how they fared.
    arrivals = fit_arrivals(sample.excerpt(busy)["seamless"], sample.step)
    first, *rivals = (replace(one, arrivals=arrivals) for one in (calm.system, *calm.rivals))
    asked = replace(calm, system=first, rivals=tuple(rivals))
    prediction = predict(
        Fit(fit.measurement, found=asked, baseline=baseline), f"lambda={busy_rate:.4g}/s"
    )
    response = sample.where(busy).entered.response
    W, p99 = float(response.mean()), float(np.quantile(response, 0.99))
    quiet_W = float(sample.where(quiet).entered.response.mean())
    message = (
        f"Fitted on the quieter periods alone ({format_rate(quiet_rate)}), the model was asked for "
        f"the busiest ({format_rate(busy_rate)}). {_outcome(prediction, W)} Assuming no change "
        f"would have been off by {quiet_W / W - 1:+.0%}."
    )
    if prediction.stable is None:
        message = "The quieter periods hardly queued, so they cannot predict the busy ones."
        return Backtest(False, message)
    errors = _error(prediction.W, W), _error(prediction.p99, p99)
    return Backtest(True, message, quiet_rate, busy_rate, quiet_W, W, p99, prediction, *errors)


def _split(sample: Sample) -> tuple[Flags, Flags, float, float]:
    """By periods that are long beside a response, so that each holds its own queue."""
    arrival = sample["arrival"]
    span, W = float(np.ptp(arrival)), float(sample.entered.response.mean())
    count = int(np.clip(min(len(sample) / _FEWEST_PER_PERIOD, span / W / 100), 1, 60))
    period = np.minimum((arrival - arrival[0]) / span * count, count - 1).astype(np.int64)
    arrivals = np.bincount(period, minlength=count)
    order = np.argsort(arrivals, kind="stable")
    share = np.empty(count)
    share[order] = np.cumsum(arrivals[order]) / len(sample)
    quiet, busy = (share <= 0.5) & (arrivals > 0), share > 0.75
    rates = [float(arrivals[own].sum() / max(own.sum(), 1)) * count / span for own in (quiet, busy)]
    return quiet[period], busy[period], rates[0], rates[1]


def compare(before: Fit, after: Fit) -> Comparison:
    """The changes of load and servers go into the prediction; one of speed shows as its error."""
    measured = after.measurement.measured
    W, p99 = measured.W or 0.0, measured.p99 or 0.0
    differences = _differences(before, after)
    by_name = {difference.quantity: difference for difference in differences}
    load, users = by_name["load"], by_name.get("users")
    what_if = f"lambda={(load.after or 1) / (load.before or 1):.4g}x"
    if users and users.before and users.after:
        what_if = f"users={users.after:.0f}"
    for name in ("servers", "lines", "capacity"):
        if name in by_name and by_name[name].changed:
            what_if += f",{name}={by_name[name].after:.0f}"
    prediction = predict(before, what_if)
    changes = "; ".join(_in_words(one) for one in differences if one.changed)
    message = f"What changed: {changes}." if changes else "Nothing changed beyond chance."
    unknown = [
        one.quantity.replace("_", " ") for one in differences if None in (one.before, one.after)
    ]
    if unknown:
        message += f" The logs cannot tell about the {' or the '.join(unknown)}."
    message = f"{message} {_outcome(prediction, W)}"
    if by_name["service_time"].changed:
        message += (
            " The prediction keeps the first log's service time, so its error shows the effect."
        )
    errors = _error(prediction.W, W), _error(prediction.p99, p99)
    return Comparison(message, prediction, W, p99, *errors, differences)


def _differences(before: Fit, after: Fit) -> tuple[Difference, ...]:
    fits = before, after
    rates = [_offered(fit) for fit in fits]
    chance = math.hypot(*(fit.system.arrivals.rate_error for fit in fits if fit.system))
    differences = [_difference("load", rates, max(3 * chance, 0.02))]
    # Counted with the time outside the servers, since two fits may draw that line differently.
    times = [f.model.service_time + f.model.outside_time if f.model else None for f in fits]
    chance = math.hypot(*(relative_error(fit.system.demands.values) for fit in fits if fit.system))
    differences.append(_difference("service_time", times, max(3 * chance, 0.03)))
    ranges = [fit.model.servers_range if fit.model else (1, None) for fit in fits]
    counts = [
        fit.model.servers if fit.model and high else None
        for fit, (_, high) in zip(fits, ranges, strict=True)
    ]
    apart = max(low for low, _ in ranges) > min(high or math.inf for _, high in ranges)
    differences.append(Difference("servers", counts[0], counts[1], apart and counts[1] is not None))
    for name in ("users", "lines", "capacity"):
        first, second = (getattr(fit.model, name, None) for fit in fits)
        if first and second and (name == "users" or first != second):
            differences.append(Difference(name, first, second, first != second))
    return tuple(differences)


def _offered(fit: Fit) -> float | None:
    counts, window = fit.measurement.counts, fit.measurement.measured.window
    return (counts.requests + counts.unfinished + counts.rejected) / window if window else None


def _difference(name: str, values: list[float | None], chance: float) -> Difference:
    before, after = values
    changed = bool(before and after and abs(math.log(after / before)) > chance)
    return Difference(name, before, after, changed)


def _in_words(difference: Difference) -> str:
    show = {"load": format_rate, "service_time": format_duration}.get(difference.quantity)
    before, after = (
        "unknown" if value is None else show(value) if show else f"{value:,.0f}"
        for value in (difference.before, difference.after)
    )
    return f"{difference.quantity.replace('_', ' ')} from {before} to {after}"


def _outcome(prediction: Prediction, measured: float) -> str:
    was = f"measured {format_duration(measured)}"
    if prediction.stable is False:
        return f"It predicted a backlog that only grows; the log {was}."
    if prediction.W is None or not measured:
        return f"No prediction could be made. {' '.join(prediction.notes)}"
    return (
        f"It predicted a mean response of {format_duration(prediction.W)}, and the log {was}: "
        f"an error of {prediction.W / measured - 1:+.0%}."
    )


def _error(predicted: float | None, measured: float) -> float | None:
    return predicted / measured - 1 if predicted is not None and measured else None
