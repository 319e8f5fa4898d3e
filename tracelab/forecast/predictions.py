"""Predictions for what-ifs: one, a few useful ones, a load curve, or the explorer's grid."""

import itertools
import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from tracelab.fit.fitting import Fit
from tracelab.forecast.change import Change, parse_change
from tracelab.forecast.queue import Queue
from tracelab.forecast.results import Control, Explorer, Prediction
from tracelab.forecast.subject import Forecast, Metric, Subject, Today

_SPEEDS = ("0.8x", "1x", "1.5x", "2x")


@dataclass(frozen=True)
class _Unmodelled:
    reason: str
    today = Today(servers=None, utilization=None)

    def forecast(self, change: Change, metrics: Sequence[Metric] = ()) -> Forecast:
        return Forecast(Prediction(change.text, "none", None, notes=(self.reason,)), {})


def subject_of(fitted: Fit | Subject) -> Subject:
    if not isinstance(fitted, Fit):
        return fitted
    if fitted.found:
        return Queue(fitted, fitted.found)
    assert fitted.no_model
    return _Unmodelled(fitted.no_model.reason)


def predict(fitted: Fit | Subject, what_if: str) -> Prediction:
    return subject_of(fitted).forecast(parse_change(what_if)).prediction


def suggest(fitted: Fit | Subject) -> list[str]:
    """Growth, growth to near the limit, a step in servers, and faster service."""
    subject = subject_of(fitted)
    if isinstance(subject, _Unmodelled):
        return []
    today = subject.today
    busy = today.busiest
    if busy >= 1 and today.servers:  # what would bring it back under its limit
        more, faster = math.ceil(today.servers * busy / 0.8), f"{busy / 0.8:.2g}x"
        less = _load(today, float(f"{0.8 / busy:.2g}"))
        return [f"{today.key('servers')}={more}", f"{today.key('mu')}={faster}", less]
    loads = [1.25, 1.5] if busy > 0.45 else [1.5, 2.0] if busy > 0.3 else [2.0, 3.0]
    if busy > 0.75:
        loads = [1.1, 1.25]
    changes = [_load(today, load) for load in loads]
    if today.servers:
        step = max(round(today.servers / 4), 1)
        spare = today.servers > step and busy * today.servers / (today.servers - step) < 0.55
        changes.append(f"{today.key('servers')}={'-' if spare else '+'}{step}")
    return list(dict.fromkeys([*changes, f"{today.key('mu')}=1.25x"]))


def load_curve(fitted: Fit | Subject) -> tuple[Prediction, ...]:
    """From light load up to the limit."""
    subject = subject_of(fitted)
    if isinstance(subject, _Unmodelled):
        return ()
    today = subject.today
    changes = dict.fromkeys(_load(today, load) for load in _loads(today, 14, 0.95))
    return _predict_all(subject, list(changes))


def explore(fitted: Fit | Subject) -> Explorer:
    subject = subject_of(fitted)
    if isinstance(subject, _Unmodelled):
        return Explorer((), ())
    today = subject.today
    key, _, unchanged = _load(today, 1).partition("=")
    costly = today.station is not None  # each point runs the whole network
    multiples = _loads(today, 6 if costly else 11, 1.15)
    loads = tuple(dict.fromkeys(_load(today, load).partition("=")[2] for load in multiples))
    speeds = _SPEEDS[1:] if costly else _SPEEDS
    controls = [
        Control(key, "Users" if today.users else "Load", loads, loads.index(unchanged)),
        Control(today.key("mu"), "Speed", speeds, speeds.index("1x")),
    ]
    if today.servers:
        step = max(round(today.servers * max(today.busiest - 0.8, 0.25)), 1)
        counts = sorted({max(today.servers + steps * step, 1) for steps in (-1, 0, 1, 2)})
        # Where staffing varies, a step changes every period and a count would level them.
        values = tuple(f"{c - today.servers:+}" if today.varying else str(c) for c in counts)
        label = "Servers per line" if today.lines > 1 else "Servers"
        controls.append(Control(today.key("servers"), label, values, counts.index(today.servers)))
    choices = [
        [f"{c.key}={value}" * (at != c.today or c.key == key) for at, value in enumerate(c.values)]
        for c in reversed(controls)
    ]
    changes = [",".join(filter(None, reversed(parts))) for parts in itertools.product(*choices)]
    return Explorer(tuple(controls), _predict_all(subject, changes))


def _predict_all(subject: Subject, changes: Sequence[str]) -> tuple[Prediction, ...]:
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 3)) as pool:
        return tuple(pool.map(lambda text: predict(subject, text), changes))


def _load(today: Today, multiple: float) -> str:
    if today.users:
        return f"users={max(round(today.users * multiple), 1)}"
    return f"lambda={multiple:g}x"


def _loads(today: Today, count: int, top: float) -> list[float]:
    """Round multiples up to `top` times the limit, closer where the curve bends, and today's."""
    limit = 1 / max(today.busiest, 1e-4) if today.busiest else 4.0
    top = 1.5 if today.users else top
    shares = (0.15 + (top - 0.15) * (step / (count - 1)) ** 0.75 for step in range(count))
    loads = {float(f"{limit * share:.2g}") for share in shares}
    return sorted({1.0} | {load for load in loads if abs(load - 1) > 0.04})
