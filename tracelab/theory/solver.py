"""From a model to its solution: pick the formula, then derive what every model shares."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from tracelab.arrays import Floats
from tracelab.errors import UsageError
from tracelab.theory import general, markov
from tracelab.theory.distribution import Distribution
from tracelab.theory.results import Approximation, Solution, Steady
from tracelab.theory.spec import Spec
from tracelab.units import format_duration, format_rate

_HOUR = 3600.0


def has_formula(spec: Spec) -> bool:
    """Whether `solve` covers the model. The rest need simulation."""
    if not spec.stable or spec.servers is None:
        return True
    if spec.jockeying:
        return spec.service_cv == spec.arrival_cv == 1 and not spec.balking
    if spec.users and spec.lines > 1:
        return False
    if spec.discipline == "ps" or markov.never_waits(spec):
        turns_away = spec.capacity or spec.balking
        return spec.arrival_cv == 1 or bool(spec.users and not turns_away)
    return not spec.self_limiting or spec.service_cv == spec.arrival_cv == 1


def solve(spec: Spec, *, percentiles: bool = True) -> Solution:
    """The steady state by formula. An unstable model is an answer too.

    Most of the time goes on the percentiles; without them, `response` and `wait` still give any.
    """
    if not has_formula(spec):
        raise UsageError(f"No formula covers {spec.name} with these options: simulate it.")
    solution = with_percentiles(_means(spec)) if percentiles else _means(spec)
    if spec.lines > 1 and not spec.jockeying and has_formula(pooled(spec)):
        solution = replace(solution, shared_line_W=_means(pooled(spec)).W)
    if spec.stable and not spec.self_limiting and spec.discipline == "fcfs" and not spec.jockeying:
        solution = replace(solution, approximations=_approximations(_one_line(spec), solution))
    return with_cheapest(
        spec, solution, lambda other: _means(other) if has_formula(other) else None
    )


def pooled(spec: Spec) -> Spec:
    """The same servers and places behind one shared line."""
    return replace(
        spec,
        lines=1,
        jockeying=False,
        servers=spec.servers and spec.servers * spec.lines,
        capacity=spec.capacity and spec.capacity * spec.lines,
    )


def _one_line(spec: Spec) -> Spec:
    if spec.lines == 1 or spec.arrival_rate is None:
        return spec
    thinned = math.sqrt(1 + (spec.arrival_cv**2 - 1) / spec.lines)
    return replace(spec, lines=1, arrival_rate=spec.arrival_rate / spec.lines, arrival_cv=thinned)


def _means(spec: Spec) -> Solution:
    if not spec.stable:
        return _unstable(spec)
    if spec.servers is None:
        return assemble(spec, _steady(pooled(spec)))
    if spec.jockeying:
        # No server idles while anyone waits, so the count moves as it does in one line.
        shared = _steady(pooled(spec))
        return assemble(spec, replace(shared, wait=None, response=None, wait_probability=None))
    return assemble(spec, _side_by_side(_steady(_one_line(spec)), spec.lines))


def _steady(spec: Spec) -> Steady:
    rate = spec.arrival_rate
    if rate and spec.servers is None and spec.arrival_cv != 1:
        return general.infinite_servers(spec, rate)
    if rate is None or spec.servers is None or spec.self_limiting:
        return markov.limited(spec)
    if spec.arrival_cv == 1 and (spec.service_cv == 1 or spec.discipline == "ps"):
        return markov.erlang_c(spec, spec.servers, rate)
    if spec.arrival_cv == 1 and spec.servers == 1:
        return general.pollaczek_khinchine(spec, rate)
    return general.approximated(spec, spec.servers, rate)


def _side_by_side(line: Steady, lines: int) -> Steady:
    """A Poisson stream split at random feeds independent lines."""
    if lines == 1:
        return line
    size = len(line.states) * lines
    states = np.empty(0)
    if 0 < size <= 10 * markov.LISTED_STATES:
        states = np.maximum(np.fft.irfft(np.fft.rfft(line.states, 2 * size) ** lines)[:size], 0.0)
        states[0] = line.states[0] ** lines
    return replace(
        line,
        offered=line.offered * lines,
        admitted=line.admitted * lines,
        throughput=line.throughput * lines,
        Lq=line.Lq * lines,
        P0=None,
        states=states,
        seen=states,
    )


def assemble(spec: Spec, steady: Steady) -> Solution:
    """Everything that Little's law and the costs make of a steady state."""
    busy = steady.throughput * spec.service_time
    servers = spec.servers and spec.servers * spec.lines
    inside = steady.Lq + busy
    cost = None
    if spec.server_cost is not None or spec.waiting_cost is not None:
        paid = busy if servers is None else servers
        cost = _HOUR * (paid * (spec.server_cost or 0) + inside * (spec.waiting_cost or 0))
    knee = None
    if spec.users and servers:
        knee = servers * (1 + (spec.think_time or 0) / spec.service_time)
    return Solution(
        model=spec.name,
        method=steady.method,
        approximate=steady.approximate,
        stable=True,
        arrival_rate=steady.offered,
        service_time=spec.service_time,
        servers=spec.servers,
        lines=spec.lines,
        throughput=steady.throughput,
        utilization=min(1.0, busy / servers) if servers else None,
        offered_load=steady.offered * spec.service_time,
        carried_load=busy,
        loss=steady.blocking + steady.abandonment,
        blocking=steady.blocking,
        abandonment=steady.abandonment,
        L=inside,
        Lq=steady.Lq,
        W=inside / steady.admitted,
        Wq=steady.Lq / steady.admitted,
        P0=float(steady.states[0]) if steady.P0 is None and len(steady.states) else steady.P0,
        wait_probability=steady.wait_probability,
        state_probabilities=_listed(steady.states),
        arrival_probabilities=_listed(steady.seen),
        saturation_users=knee,
        cost_per_hour=cost,
        notes=steady.notes + _notes(spec, steady),
        response=steady.response,
        wait=steady.wait,
    )


def _listed(states: Floats) -> tuple[float, ...]:
    if not len(states):
        return ()
    last = np.flatnonzero(states >= 1e-10 * states.max())[-1]
    return tuple(states[: min(last + 1, markov.LISTED_STATES)].tolist())


def _notes(spec: Spec, steady: Steady) -> tuple[str, ...]:
    notes = []
    if steady.response and spec.service_cv not in (0, 1) and "simulation" not in steady.method:
        also = " and state probabilities" if steady.wait_probability and len(steady.states) else ""
        notes.append(f"Percentiles{also} depend on the shape of service, taken to be gamma.")
    if spec.users and not steady.blocking:
        think = spec.think_time or 0.0
        notes.append(
            f"Interactive response time law: W = N/X - Z = {spec.users} / "
            f"({format_rate(steady.admitted)}) - {format_duration(think)} = "
            f"{format_duration(spec.users / steady.admitted - think)}."
        )
    return tuple(notes)


def with_percentiles(solution: Solution) -> Solution:
    def percentiles(times: Distribution | None) -> list[float | None]:
        return [times.quantile(share) if times else None for share in (0.5, 0.95, 0.99)]

    p50, p95, p99 = percentiles(solution.response)
    wait_p50, wait_p95, wait_p99 = percentiles(solution.wait)
    return replace(
        solution, p50=p50, p95=p95, p99=p99, wait_p50=wait_p50, wait_p95=wait_p95, wait_p99=wait_p99
    )


def _unstable(spec: Spec) -> Solution:
    servers = (spec.servers or 0) * spec.lines
    rate, limit = spec.arrival_rate or 0.0, servers / spec.service_time
    growth = rate - limit if rate > limit * (1 + 1e-9) else 0.0
    return Solution(
        model=spec.name,
        method="stability condition λ < cμ",
        approximate=False,
        stable=False,
        arrival_rate=rate,
        service_time=spec.service_time,
        servers=spec.servers,
        lines=spec.lines,
        throughput=min(rate, limit),
        utilization=1.0,
        offered_load=spec.load,
        carried_load=float(servers),
        backlog_growth=growth,
        servers_needed=_fewest_stable(spec),
        notes=() if growth else ("At λ = cμ the backlog has no trend, yet wanders ever higher.",),
    )


def _fewest_stable(spec: Spec) -> int:
    return math.floor(spec.load * (1 + 1e-12) / spec.lines) + 1


def _approximations(line: Spec, solution: Solution) -> tuple[Approximation, ...]:
    exact = None if solution.approximate else solution.Wq
    return tuple(
        Approximation(
            name=name,
            Wq=wait,
            Lq=wait * solution.throughput,
            W=wait + line.service_time,
            error=wait / exact - 1 if exact and exact > 1e-9 * line.service_time else None,
        )
        for name, wait in general.approximate_waits(line, line.servers or 1).items()
    )


def with_cheapest(
    spec: Spec, solution: Solution, evaluate: Callable[[Spec], Solution | None]
) -> Solution:
    """Add the server count of least cost, where that is a fair question.

    Lost requests cost nothing here, so a model that loses them would be cheapest with one server.
    """
    loses = spec.capacity or spec.patience or spec.balking
    if not (spec.server_cost and spec.waiting_cost and spec.servers) or loses:
        return solution

    @cache
    def cost(servers: int) -> float:
        other = evaluate(replace(spec, servers=servers))
        return math.inf if other is None or other.cost_per_hour is None else other.cost_per_hour

    # Cost is convex in the count: gallop until it rises, then bisect on its slope.
    low = high = _fewest_stable(spec)
    step = 1
    while cost(high + 1) < cost(high):
        low, high, step = high + 1, high + step, 2 * step
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if cost(middle + 1) < cost(middle) else (low, middle)
    if math.isinf(cost(low)):
        return solution
    return replace(solution, cheapest_servers=low, cheapest_cost_per_hour=cost(low))


def load_curve(
    spec: Spec, solver: Callable[[Spec], Solution] = solve, points: int = 40
) -> tuple[tuple[float, Solution], ...]:
    """The model at other loads, its own among them: pairs of λ (or users) and the solution."""
    spec = replace(spec, server_cost=None, waiting_cost=None)
    servers = (spec.servers or 0) * spec.lines
    if spec.users:
        knee = servers * (1 + (spec.think_time or 0) / spec.service_time)
        counts = np.linspace(1, min(max(2 * knee, 1.5 * spec.users), 20 * spec.users), points)
        populations = sorted({*map(round, counts.tolist()), spec.users})
        return tuple((users, solver(replace(spec, users=users))) for users in populations)
    rate, limit = spec.arrival_rate or 0.0, servers / spec.service_time
    if spec.self_limiting:
        rates = np.linspace(0, 1.5 * max(rate, limit), points + 1)[1:]
    else:  # denser towards saturation, where the curve bends
        closest = min(0.05, (1 - rate / limit) / 2) if spec.stable else 0.02
        rates = limit * (1 - np.geomspace(0.98, closest, points))
    loads = sorted({*rates.tolist(), rate})
    return tuple((load, solver(replace(spec, arrival_rate=load))) for load in loads)
