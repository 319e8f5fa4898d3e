"""Which sections an analysis has, and in what order."""

from collections.abc import Sequence

from tracelab.render import reading, tables, verdict
from tracelab.render.figures import counted, duration, stretch
from tracelab.render.parts import Block, Code, Page, Plots, points, sections
from tracelab.results import Analysis

Blocks = Sequence[Block | None]
INTERVALS = "Ranges are 95% intervals."


def page(result: Analysis) -> Page:
    log, window = result.input, result.measured.window
    span = f"{stretch(log, 0, window)} {log.timezone}" if log.timezone else duration(window)
    after = f" against {reading.name(result.after.input)}" if result.after else ""
    forecast = any(each.stable for each in result.load_curve)
    picture = "response" if forecast else "occupancy" if verdict.overloaded(result) else "load"
    curves = ("response", "tail") if not forecast else ("tail",)
    return Page(
        subject=reading.name(log) + after,
        scope=f"{counted(log.requests, 'request')} · {span}",
        headline=verdict.headline(result),
        findings=verdict.findings(result),
        picture="comparison" if result.comparison else picture,
        summary=sections(
            ("What happens if", changes(result)),
            ("Before and after", comparison(result)),
            ("How many servers", plan(result)),
            ("Cautions", [points(each.message for each in result.warnings)]),
        ),
        evidence=sections(
            ("The network", network(result)),
            ("The figures in full", [*predictions(result), Plots(curves)]),
            ("Over time", [Plots(("load", "occupancy", "percentiles", "convergence"))]),
            ("Classes of request", [tables.groups(result)]),
            ("The model", model(result)),
            ("Backtest", _backtest(result)),
            ("Little's law", little(result)),
            ("How the log was read", _reading(result)),
        ),
    )


def changes(result: Analysis) -> Blocks:
    if not any(each.stable is not None for each in result.predictions):
        return []
    return [tables.changes(result), INTERVALS, points(tables.remarks(result.predictions))]


def predictions(result: Analysis) -> Blocks:
    methods = [
        remark
        for remark in tables.remarks(result.predictions, methods=True)
        if not changes(result) or remark not in tables.remarks(result.predictions)
    ]
    return [tables.predictions(result), points(methods)]


def comparison(result: Analysis) -> Blocks:
    found = result.comparison
    if found is None or result.after is None:
        return []
    truth, errors = (found.measured_W, found.measured_p99), (found.W_error, found.p99_error)
    later = [f"In the second log: {each.message}" for each in result.after.warnings]
    return [
        found.message,
        tables.against_truth(found.prediction, truth, errors),
        tables.differences(found),
        points([*tables.remarks([found.prediction], methods=True), *later]),
    ]


def plan(result: Analysis) -> Blocks:
    found = result.plan
    if found is None:
        return []
    chosen = [each.prediction for each in found.options if each.servers == found.servers]
    return [
        found.message,
        tables.options(found),
        points(tables.remarks(chosen)),
        Plots(("options", "hours")),
        tables.hours(found),
    ]


def network(result: Analysis) -> Blocks:
    if not result.stations:
        return []
    today = {name: each.measured.utilization for name, each in result.stations.items()}
    return [
        Plots(("network",)),
        tables.stations(result),
        tables.routes(result.routing),
        tables.station_loads(today, result.predictions),
        points(f"{name}: {s.no_model.reason}" for name, s in result.stations.items() if s.no_model),
    ]


def model(result: Analysis) -> Blocks:
    found = result.model
    if found is None:
        if result.no_model is None:
            return []
        tried = tables.candidates(result.no_model.candidates)
        return [f"No model fits. {result.no_model.reason}", tried, Plots(("states",))]
    part = found.requests_used < 0.9 * result.input.requests
    used = f" It was fitted on {counted(found.requests_used, 'request')}." * part
    return [
        f"{found.name}: {found.description.rstrip('.')}.{used}",
        tables.evidence(found),
        tables.candidates(found.candidates),
        Plots(("states", "servers", "rates", "shifts")),
        tables.shifts(found),
    ]


def _backtest(result: Analysis) -> Blocks:
    test = result.backtest
    if test is None:
        return ["A network is not backtested."] * bool(result.stations and result.load_curve)
    if test.prediction is None:
        return [test.message]
    truth, errors = (test.measured_W, test.measured_p99), (test.W_error, test.p99_error)
    return [test.message, tables.against_truth(test.prediction, truth, errors)]


def little(result: Analysis) -> Blocks:
    law = "The mean number inside must equal the arrival rate times the mean stay: L = λW."
    return [law, tables.little(result.little) or result.little.message]


def _reading(result: Analysis) -> Blocks:
    rerun: list[Block] = ["To reproduce this:", Code(result.command)] if result.command else []
    return [reading.facts(result.input), points(reading.asides(result.input)), *rerun]
