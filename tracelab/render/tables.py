"""The tables of an analysis."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from tracelab.fit.results import Candidate, Model
from tracelab.forecast.results import Comparison, Plan, Prediction
from tracelab.measure.results import Little
from tracelab.render.figures import count, duration, error, money, number, percent, rate
from tracelab.render.parts import UNKNOWN, Cell, Table, table
from tracelab.render.scenarios import capital, describe, outcome
from tracelab.render.text import shorten
from tracelab.results import Analysis

FIGURES: dict[str, tuple[str, Callable[..., Cell]]] = {
    "arrival_rate": ("Arrivals, λ", rate),
    "throughput": ("Throughput", rate),
    "utilization": ("Utilisation, U", percent),
    "W": ("Mean response, W", duration),
    "p50": ("p50 response", duration),
    "p95": ("p95 response", duration),
    "p99": ("p99 response", duration),
    "peak_W": ("Mean at the peak", duration),
    "Wq": ("Mean wait, Wq", duration),
    "L": ("In the system, L", number),
    "Lq": ("In line, Lq", number),
    "loss": ("Lost", percent),
}
_YES = {True: Cell("yes"), False: Cell("no"), None: UNKNOWN}


def figure(source: Any, name: str) -> Cell:
    """One figure of anything that has it, measured or predicted, with its interval."""
    return FIGURES[name][1](getattr(source, name, None), getattr(source, f"{name}_interval", None))


def _steady(prediction: Prediction, name: str = "W") -> Cell:
    if prediction.stable:
        return figure(prediction, name)
    return Cell("unknown" if prediction.stable is None else "unstable")


def _lost(result: Analysis) -> float:
    counts = result.input
    offered = counts.requests + counts.unfinished + counts.rejected
    return (counts.rejected + counts.abandoned) / max(offered, 1)


def _today(result: Analysis) -> dict[str, Cell]:
    cells = {name: figure(result.measured, name) for name in FIGURES}
    if result.bottleneck:
        cells["utilization"] = figure(result.stations[result.bottleneck].measured, "utilization")
    if result.peak and any(each.peak_W for each in result.predictions):
        cells["peak_W"] = duration(result.peak.W)
    if result.input.rejected:  # predictions count the arrivals that are turned away too
        share = result.input.rejected / max(result.input.requests + result.input.unfinished, 1)
        cells["arrival_rate"] = rate((result.measured.arrival_rate or 0) * (1 + share))
    return cells | {"loss": percent(_lost(result))}


def side_by_side(columns: Sequence[tuple[str, dict[str, Cell]]]) -> Table | None:
    """A row for each figure that any of the columns has."""
    rows = [[Cell(FIGURES[name][0]), *(cells[name] for _, cells in columns)] for name in FIGURES]
    dull = {"Lost": {UNKNOWN, percent(0)}}
    rows = [row for row in rows if set(row[1:]) - dull.get(row[0].text, {UNKNOWN})]
    return table(["", *(title for title, _ in columns)], rows)


def column(prediction: Prediction, title: str | None = None) -> tuple[str, dict[str, Cell]]:
    cells = {name: figure(prediction, name) for name in FIGURES}
    return title or capital(describe(prediction.what_if)), cells | {"W": _steady(prediction)}


def predictions(result: Analysis) -> Table | None:
    return side_by_side([("Today", _today(result)), *map(column, result.predictions)])


def changes(result: Analysis) -> Table | None:
    """The few figures that a decision turns on."""
    today = _today(result)
    names = ["W", "p99", "utilization", "loss"]
    if not _lost(result) and not any(each.loss for each in result.predictions):
        names.remove("loss")
    rows: list[list[Cell | str]] = [["Today, measured", *(today[name] for name in names), UNKNOWN]]
    for each in result.predictions:
        cells = [_steady(each), *(figure(each, name) for name in names[1:])]
        rows.append([capital(describe(each.what_if)), *cells, each.bottleneck or UNKNOWN])
    rows[0][-1] = result.bottleneck or UNKNOWN
    titles = {"W": "Mean response", "p99": "Slowest 1%", "utilization": "Busy", "loss": "Lost"}
    return table(["What if", *(titles[name] for name in names), "Bottleneck"], rows)


def remarks(predicted: Sequence[Prediction], *, methods: bool = False) -> list[str]:
    """What the figures leave unsaid. What holds for several predictions is said once."""
    about: dict[str, list[str]] = {}
    for each in predicted:
        texts = [outcome(each)] * (each.stable is False) + list(each.notes)
        for text in texts + [f"Method: {each.method}."] * (methods and each.stable is not None):
            about.setdefault(text, []).append(describe(each.what_if))
    return [
        text if len(names) == len(predicted) else f"With {'; '.join(names)}: {_lowered(text)}"
        for text, names in about.items()
    ]


def _lowered(sentence: str) -> str:
    first = sentence.partition(" ")[0]
    return (
        first.lower() + sentence[len(first) :] if first[1:].islower() or first == "A" else sentence
    )


def groups(result: Analysis) -> Table | None:
    if len(result.groups) < 2 and " --by " not in (result.command or " --by "):
        return None
    names = ("arrival_rate", "W", "p50", "p99", "L")
    return table(
        ["", "Requests", "Arrivals", "Mean", "p50", "p99", "L"],
        (
            [
                shorten(g.name, 60),
                count(g.requests),
                *(Cell(figure(g.measured, n).text) for n in names),
            ]
            for g in result.groups
        ),
    )


def little(law: Little) -> Table | None:
    return table(
        ["Checked on", "L", "λW", "Gap", "Verdict"],
        (
            [
                c.subject,
                number(c.L),
                number(c.lambda_W),
                percent(round(abs(c.gap), 9)),
                Cell(f"{capital(c.verdict.replace('-', ' '))}. {c.message}"),
            ]
            for c in law.checks
        ),
        prose=1,
    )


def candidates(tried: Sequence[Candidate]) -> Table | None:
    return table(
        ["Model", "Error in mean", "Error in p99", "Gap in N", "Why it won or lost"],
        (
            [
                Cell(c.name, "chosen" * c.chosen),
                error(c.W_error),
                error(c.p99_error),
                percent(c.occupancy_error),
                capital(c.reason),
            ]
            for c in tried
        ),
        prose=1,
        marked=next((n for n, c in enumerate(tried) if c.chosen), None),
    )


def evidence(model: Model) -> Table | None:
    rows = ([each.question, each.answer, each.detail] for each in model.evidence)
    return table(["Question", "Answer", "Evidence"], rows, prose=2)


def shifts(model: Model) -> Table | None:
    return table(
        ["Hour", "Arrivals", "On duty", "Service", "Mean response"],
        (
            [
                f"{s.hour:02}:00",
                rate(s.arrival_rate),
                f"{s.servers:.1f}",
                duration(s.service_time),
                duration(s.W),
            ]
            for s in model.shifts
        ),
    )


def against_truth(
    prediction: Prediction, truth: tuple[float | None, ...], errors: tuple[float | None, ...]
) -> Table | None:
    """`truth` and `errors` are of the mean and of p99."""
    rows = (
        [Cell(FIGURES[name][0]), _steady(prediction, name), duration(measured), error(miss)]
        for name, measured, miss in zip(("W", "p99"), truth, errors, strict=True)
    )
    return table(["", "Predicted", "Measured", "Error"], rows)


def differences(comparison: Comparison) -> Table | None:
    def whole(value: float | None) -> Cell:
        return count(None if value is None else round(value))

    shown: dict[str, Callable[..., Cell]] = {"load": rate, "service_time": duration}
    return table(
        ["", "Before", "After", "Changed"],
        (
            [
                capital(d.quantity.replace("_", " ")),
                *map(shown.get(d.quantity, whole), (d.before, d.after)),
                _YES[d.changed],
            ]
            for d in comparison.differences
        ),
    )


def options(plan: Plan) -> Table | None:
    rows = [
        [
            Cell(f"{each.servers:,}", "today" * (each.servers == plan.servers_today)),
            Cell(figure(each.prediction, "utilization").text),
            _steady(each.prediction),
            figure(each.prediction, "p99"),
            *(target_value(target, each.values.get(target)) for target in _unusual(plan.targets)),
            money(each.cost_per_hour),
            Cell("yes", "not surely")
            if each.meets and each.interval_meets is False
            else _YES[each.meets],
        ]
        for each in plan.options
    ]
    titles = map(target_name, _unusual(plan.targets))
    return table(
        ["Servers", "Busy", "Mean response", "p99", *titles, "Cost an hour", "Meets target"],
        rows,
        marked=next((n for n, o in enumerate(plan.options) if o.servers == plan.servers), None),
    )


def target_name(target: str) -> str:
    return target.replace("≤", "<").partition("<")[0].strip()


def target_value(target: str, value: float | None) -> Cell:
    return percent(value) if target_name(target).lower() == "loss" else duration(value)


def _unusual(targets: Iterable[str]) -> list[str]:
    """The targets whose figure has no column of its own."""
    return [each for each in targets if target_name(each).lower() not in ("w", "mean", "p99")]


def hours(plan: Plan) -> Table | None:
    rows = ([Cell(f"{h.hour:02}:00"), rate(h.arrival_rate), count(h.servers)] for h in plan.by_hour)
    return table(["Hour", "Arrivals", "Servers needed"], rows)


def stations(result: Analysis) -> Table | None:
    return table(
        ["Station", "Model", "Visits", "Arrivals", "Busy", "Service", "Time a visit"],
        (
            [
                shorten(name, 40),
                each.model.name if each.model else UNKNOWN,
                number(each.visits),
                rate(each.measured.arrival_rate),
                percent(each.measured.utilization),
                duration(each.measured.service_time),
                Cell(figure(each.measured, "W").text),
            ]
            for name, each in result.stations.items()
        ),
        marked=next(
            (n for n, name in enumerate(result.stations) if name == result.bottleneck), None
        ),
    )


def station_loads(today: dict[str, float | None], predicted: Sequence[Prediction]) -> Table | None:
    """Utilisation at each station, which shows where the bottleneck moves."""
    if not any(each.stations for each in predicted):
        return None

    def busy(prediction: Prediction, name: str) -> Cell:
        share = getattr(prediction.stations.get(name), "utilization", None)
        mark = "bottleneck" * (name == prediction.bottleneck)
        return UNKNOWN if share is None else Cell(percent(share).text, mark)

    return table(
        ["How busy", "Today", *(capital(describe(each.what_if)) for each in predicted)],
        (
            [shorten(name, 40), percent(share), *(busy(each, name) for each in predicted)]
            for name, share in today.items()
        ),
    )


def routes(routing: dict[str, dict[str, float]]) -> Table | None:
    def onward(row: dict[str, float]) -> str:
        leaving = 1 - sum(row.values())
        parts = [f"{percent(share)} to {shorten(name, 40)}" for name, share in row.items() if share]
        return ", ".join(parts + [f"{percent(leaving)} leave"] * (leaving > 1e-9))

    rows = ([shorten(name, 40), onward(row)] for name, row in routing.items())
    return table(["From", "Then"], rows, prose=1)
