"""The decision: how many servers, and how much room today's have."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from scipy.optimize import brentq

from tracelab.errors import UsageError
from tracelab.fit.fitting import Fit
from tracelab.fit.search import first
from tracelab.forecast.change import LARGEST_COUNT, Change, parse_change
from tracelab.forecast.goals import Goals, parse_goals
from tracelab.forecast.predictions import subject_of
from tracelab.forecast.results import HourlyNeed, Option, Plan
from tracelab.forecast.subject import Estimate, Forecast, Subject
from tracelab.units import NANOSECONDS, SECONDS_IN, format_duration, format_number

_MOST_FACTOR = 10_000.0
Reading = Callable[[Estimate], float | None]


def _value(estimate: Estimate) -> float:
    return estimate.value


def _worst(estimate: Estimate) -> float | None:
    return estimate.interval[1]


def _best(estimate: Estimate) -> float:
    return estimate.interval[0]


@dataclass(frozen=True)
class _Planner:
    subject: Subject
    goals: Goals
    change: Change
    _forecasts: dict[str, Forecast] = field(default_factory=dict, init=False)

    def at(self, settings: str) -> Forecast:
        if settings not in self._forecasts:
            metrics = [target.metric for target in self.goals.targets]
            self._forecasts[settings] = self.subject.forecast(self.change.then(settings), metrics)
        return self._forecasts[settings]

    def with_servers(self, servers: int) -> Forecast:
        return self.at(f"{self.subject.today.key('servers')}={servers}")

    def strain(self, forecast: Forecast, read: Reading = _value) -> float:
        """The largest share of its limit that any target uses."""
        if not forecast.prediction.stable:
            return math.inf
        values = [(read(forecast.estimates[t.metric]), t.limit) for t in self.goals.targets]
        return max((math.inf if v is None else v / limit for v, limit in values), default=0.0)

    def cost(self, servers: int) -> float | None:
        L, costs = self.with_servers(servers).prediction.L, self.goals.costs
        if L is None or costs is None:
            return None
        return servers * self.subject.today.lines * costs[0] + L * costs[1]

    def option(self, servers: int) -> Option:
        forecast, targets = self.with_servers(servers), self.goals.targets
        values = {
            t.text: _value(forecast.estimates[t.metric]) if forecast.estimates else None
            for t in targets
        }
        meets = [self.strain(forecast, read) <= 1 if targets else None for read in (_value, _worst)]
        return Option(servers, forecast.prediction, values, meets[0], meets[1], self.cost(servers))

    def fewest(self, read: Reading = _value) -> int | None:
        if self.strain(self.with_servers(LARGEST_COUNT), read) > 1:
            return None
        return _least(lambda servers: self.strain(self.with_servers(servers), read) <= 1, 1)

    def cheapest(self, fewest: int) -> int:
        return _least(lambda c: (self.cost(c + 1) or 0) >= (self.cost(c) or math.inf), fewest)

    def break_point(self, settings: Callable[[float], str], read: Reading = _value) -> float | None:
        """The factor past which the targets break: 0 if they always do, None if never."""

        def excess(log_factor: float) -> float:
            forecast = self.at(settings(math.exp(log_factor)))
            return math.log(min(max(self.strain(forecast, read), 0.1), 3.0))

        low = high = 0.0
        while excess(low) > 0:
            low, high = 2 * low - math.log(2), low
            if high < -math.log(_MOST_FACTOR):
                return 0.0
        while excess(high) <= 0:
            low, high = high, high + math.log(2)
            if high > math.log(_MOST_FACTOR):
                return None
        return math.exp(brentq(excess, low, high, xtol=0.004))


def plan(
    fitted: Fit | Subject,
    *,
    targets: Sequence[str] = (),
    what_if: str | None = None,
    growth: str | None = None,
    server_cost: str | None = None,
    waiting_cost: str | None = None,
) -> Plan:
    goals, subject = parse_goals(targets, growth, server_cost, waiting_cost), subject_of(fitted)
    today, change = subject.today, parse_change(what_if) if what_if else Change()
    if today.key("servers") in change:
        raise UsageError("A plan chooses the number of servers: leave it out of the what-if.")
    planner = _Planner(subject, goals, change)
    texts = tuple(target.text for target in goals.targets)
    level = None if today.varying else today.servers
    blank = Plan("", texts, what_if, None, None, level, station=today.station)

    plenty = planner.with_servers(LARGEST_COUNT).prediction
    if plenty.stable is None:
        return replace(blank, message=f"No plan can be made. {' '.join(plenty.notes)}")
    fewest = planner.fewest()
    if fewest is None:
        return _infeasible(planner, blank)
    servers = planner.cheapest(fewest) if goals.costs else fewest
    counts = {max(servers - 1, 1), servers, servers + 1, level or servers}
    sure = planner.fewest(_worst) if goals.targets else None
    options = tuple(planner.option(count) for count in sorted(counts | {sure or servers}))
    message = _decision(planner, servers, sure)
    sized = replace(blank, message=message, feasible=True, servers=servers, options=options)
    sized = replace(sized, by_hour=_by_hour(planner))
    return _with_headroom(sized, replace(planner, change=Change())) if goals.targets else sized


def _least(holds: Callable[[int], bool], low: int) -> int:
    stride = 1
    while low + stride - 1 < LARGEST_COUNT and not holds(low + stride - 1):
        low, stride = low + stride, 2 * stride
    return first(holds, low, min(low + stride - 1, LARGEST_COUNT))


def _decision(planner: _Planner, servers: int, sure: int | None) -> str:
    today, goals = planner.subject.today, planner.goals
    count = f"{servers:,} server{'s' * (servers != 1)}"
    count += f" at {today.station}" if today.station else " per line" * (today.lines > 1)
    aims = " and ".join(target.text for target in goals.targets)
    message = f"The fewest that meet {aims}: {count}."
    if goals.costs:
        cost = format_number(planner.cost(servers) or 0.0)
        message = f"The cheapest{f' that meet {aims}' * bool(aims)}: {count}, at {cost} an hour."
        if planner.with_servers(servers).prediction.loss:
            message += " That puts no price on the requests that are lost: add a target on loss."
    if goals.targets and sure is None:
        message += " No count meets that with the whole interval, so it is a close call."
    elif sure and sure > servers:
        message += f" It takes {sure:,} for the whole 95% interval to meet that too."
    elif sure:
        message += " The whole 95% interval meets that too."
    return message


def _infeasible(planner: _Planner, blank: Plan) -> Plan:
    today, plenty = planner.subject.today, planner.with_servers(LARGEST_COUNT)
    where = f" at {today.station}" if today.station else ""
    message = f"No number of servers{where} keeps up with this load: something else is the limit."
    for target in planner.goals.targets if plenty.estimates else ():
        value = plenty.estimates[target.metric].value
        if value > target.limit:
            shown = f"{value:.1%}" if target.metric.of == "loss" else format_duration(value)
            message = f"No number of servers{where} meets {target.text}: with plenty it is {shown}."
    if today.station:
        message += " Add servers at another station too, with --what-if NAME.servers=N."
    if not planner.change[today.key("mu")].absolute:
        pace = planner.change[today.key("mu")].times
        many = f"{today.key('servers')}={LARGEST_COUNT}"
        slowness = planner.break_point(lambda f: f"{many},{today.key('mu')}={pace / f:.5g}x")
        blank = replace(blank, speedup_needed=1 / slowness if slowness else None)
    if blank.speedup_needed:
        faster = format_number(blank.speedup_needed)
        message += f" Service would have to be at least {faster} times as fast."
    options = (planner.option(today.servers),) if today.servers else ()
    return replace(blank, message=message, feasible=False, options=options)


def _with_headroom(sized: Plan, planner: _Planner) -> Plan:
    today = planner.subject.today

    def load(read: Reading) -> float | None:
        return planner.break_point(lambda factor: f"lambda={factor:.4g}x", read)

    most = load(_value)
    if most is None:
        return sized
    if (
        today.servers is None
        and planner.at(f"lambda={max(most, 1) * 1.02:.4g}x").prediction.stable is None
    ):
        unknown = (
            "The log does not show today's servers, so give --servers to learn their headroom."
        )
        return replace(sized, message=f"{sized.message} {unknown}")
    interval = min(load(_worst) or 0.0, most), load(_best)
    room = f"Today's servers meet it up to {format_number(most)} times today's load"
    if most < 1:
        room = f"Today's servers miss it, and would meet it at {most:.0%} of today's load"
    if not most:
        room = "Today's servers miss it at any load"
    breaks_on = None
    if planner.goals.growth and most >= 1:
        now = today.ended / NANOSECONDS if today.ended is not None else time.time()
        lasts = math.log(most) / planner.goals.growth
        if lasts < 100 * SECONDS_IN["year"]:
            breaks_on = datetime.fromtimestamp(now + lasts, UTC).date().isoformat()
            room += f", which this growth reaches on {breaks_on}"
    message = f"{sized.message} {room}."
    return replace(
        sized, message=message, max_load=most, max_load_interval=interval, breaks_on=breaks_on
    )


def _by_hour(planner: _Planner) -> tuple[HourlyNeed, ...]:
    """Each hour as a steady state of its own, which holds while responses are far shorter."""
    today = planner.subject.today
    if today.steady is None:
        return ()
    now = today.steady.forecast(parse_change("lambda=1x")).prediction.arrival_rate or 1.0
    load = planner.change["lambda"].of(now) / now
    needs = []
    for hour, rate in today.hourly_rates:
        servers: int | None = 0
        if rate:
            change = planner.change.then(f"lambda={rate * load:.6g}/s")
            hourly = _Planner(today.steady, planner.goals, change)
            servers = hourly.fewest()
            servers = hourly.cheapest(servers) if servers and planner.goals.costs else servers
        needs.append(HourlyNeed(hour, rate * load, servers))
    return tuple(needs)
