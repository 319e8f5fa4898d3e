"""The steps that every command on a log shares: read, measure, fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from tracelab import read
from tracelab.api.arguments import Source, Studying, check_keywords, several
from tracelab.errors import Caveat, UsageError
from tracelab.measure import blocks, measure
from tracelab.measure.results import Measurement
from tracelab.network.journeys import read_journeys
from tracelab.results import Analysis, Input
from tracelab.trace import Log
from tracelab.units import NANOSECONDS

if TYPE_CHECKING:
    from tracelab.fit.fitting import Fit
    from tracelab.network import NetworkFit

FIT_LIMIT = 100_000
"""More requests than this hardly narrow an interval, and slow every prediction."""


@dataclass(frozen=True)
class Study:
    analysis: Analysis
    subject: Fit | NetworkFit
    """What forecasts are made from."""
    tell: Callable[[str], None]


def open_source(source: Source, options: Mapping[str, Any]) -> Log:
    given = {
        each.name: options[each.name] for each in fields(read.ReadOptions) if each.name in options
    }
    given["where"] = several(options.get("where"))
    if limits := several(options.get("limit")):
        given["limits"] = read.Limits.parse(limits)
    return read.open_log(source, read.ReadOptions(**given))


def survey(source: Source, options: Studying) -> Analysis:
    """What can be said without a model."""
    return _study(source, options, fit=False, classes=False)[0]


def study(source: Source, options: Studying, *, classes: bool = False) -> Study:
    analysis, subject = _study(source, options, fit=True, classes=classes)
    return Study(analysis, subject, _teller(options))


def _study(source: Source, options: Studying, *, fit: bool, classes: bool) -> tuple[Analysis, Any]:
    _check(options)
    tell = _teller(options)
    tell("Reading")
    log = open_source(source, options)
    journeys = read_journeys(log)
    log = journeys.requests if journeys else log
    measurement = measure(
        log,
        **_window(log, options),
        by="class" if classes and not options.get("by") else "group",
        scheduler=options.get("scheduler"),
        progress=lambda rows, share: tell(f"Reading: {rows:,} requests, {share:.0%}"),
    )
    if journeys:
        from tracelab.network import fit_network

        if options.get("servers"):
            raise UsageError(
                "--servers states one count, and this log is of a network. Study one station "
                "with --where station=NAME, or change one with --what-if NAME.servers=N."
            )
        tell("Fitting each station")
        net = fit_network(journeys, measurement, fit=fit, users=options.get("users"))
        parts = vars(net.flows) | {"no_model": net.no_model}
        return _analysis(net.measurement, net.caveats, **parts), net
    if not fit:
        return _analysis(measurement, ()), None
    tell("Fitting a model")
    from tracelab.fit.fitting import fit as fit_model

    found = fit_model(
        blocks(log, measurement, FIT_LIMIT),
        measurement,
        servers=options.get("servers"),
        users=options.get("users"),
    )
    parts = {"model": found.model, "no_model": found.no_model}
    return _analysis(found.measurement, found.caveats, **parts), found


def _check(options: Studying) -> None:
    check_keywords(options, Studying.__annotations__)
    for name in ("servers", "users"):
        count: Any = options.get(name)
        if count is not None and not (hasattr(count, "__index__") and count >= 1):
            raise UsageError(f"{name} must be a whole number of 1 or more, not {count!r}.")


def _teller(options: Studying) -> Callable[[str], None]:
    return options.get("progress") or (lambda _: None)


def _window(log: Log, options: Studying) -> dict[str, Any]:
    ends = {"since": options.get("since"), "until": options.get("until")}
    typed = {name: str(moment) for name, moment in ends.items() if moment is not None}
    opening = next((b for b in log.batches(()) if b.frame.height), None) if typed else None
    if opening is None:
        return {}
    first = int(opening.frame["arrival"].to_numpy().min())
    return {name: read.parse_moment(text, opening.reading, first) for name, text in typed.items()}


def _analysis(measurement: Measurement, caveats: tuple[Caveat, ...], **parts: Any) -> Analysis:
    reading = measurement.reading
    return Analysis(
        input=Input(
            **vars(measurement.counts), **vars(reading), since=measurement.since / NANOSECONDS
        ),
        measured=measurement.measured,
        little=measurement.little,
        warnings=tuple(dict.fromkeys(reading.caveats + measurement.caveats + caveats)),
        groups=measurement.groups,
        peak=measurement.peak,
        periods=measurement.periods,
        convergence=measurement.convergence,
        **parts,
    )
