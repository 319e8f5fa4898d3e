"""What a reader must know about one prediction, beyond its figures."""

from collections.abc import Iterator

from tracelab.fit.contention import states_seen
from tracelab.fit.identify import Identified
from tracelab.fit.performance import Performance
from tracelab.fit.system import System
from tracelab.forecast.change import Change
from tracelab.forecast.results import Prediction
from tracelab.forecast.subject import Estimate
from tracelab.units import format_duration

UNSETTLED = (
    "The system would be so far past its limit that a replay does not settle: the line fills, "
    "and most requests are lost or wait for very long. Ask about a smaller change."
)


def on_stable(
    found: Identified, change: Change, system: System, performance: Performance, W: Estimate
) -> tuple[str, ...]:
    notes = list(_on_reading(found, change, system))
    if W.interval[1] is None and not system.overflows:
        notes.append(
            "This is so near the servers' limit that the log cannot rule out a backlog that "
            "never clears, so the interval has no upper end."
        )
    if system.overflows:
        notes.append(
            "The peak is past the servers' limit: a backlog builds then, and clears later."
        )
        if W.interval[1] is None:
            notes.append(
                "The log cannot bound how large it gets, so the interval has no upper end."
            )
    if system.structure.contention and found.servers:
        seen = states_seen(found.servers.judge)
        if performance.admitted * performance.W / system.lines.count > 0.6 * seen:
            notes.append(
                f"The log seldom had more than {seen} inside and this often does, so the slowdown "
                "is extrapolated and the interval is wider."
            )
    return tuple(notes)


def on_unstable(
    found: Identified, change: Change, system: System, borderline: bool, needed: int | None
) -> tuple[str, ...]:
    notes = list(_on_reading(found, change, system))
    if needed is None:
        notes.append("No number of servers would do: what they share sets the limit.")
    if borderline:
        notes.append("It is within the log's error of the limit, so it might just cope, slowly.")
    return tuple(notes)


def on_unbounded(found: Identified, prediction: Prediction) -> str:
    low, high = prediction.W_interval or (0.0, None)
    worst = f"up to {format_duration(high)}" if high else "unbounded"
    return (
        f"This depends on the number of servers, and the log only shows that there are at least "
        f"{found.servers_range[0]:,}. The mean response could be {format_duration(low)} with "
        f"plenty, or {worst} with that few. Give --servers."
    )


def _on_reading(found: Identified, change: Change, system: System) -> Iterator[str]:
    """How the change was taken, where it could be taken otherwise."""
    structure, lines = system.structure, system.lines.count
    if system.population and "lambda" in change:
        users = system.population.users
        yield f"The users set their own pace, so this load is taken as {users:,} users."
    if "lines" in change and structure.servers:
        each = f"{structure.servers:,} server{'s' * (structure.servers != 1)}"
        yield (
            f"That is {each} in one line." if lines == 1 else f"That is {lines:,} lines of {each}."
        )
    if system.capacity and structure.workers and system.capacity < structure.workers:
        yield f"Only {system.capacity:,} requests fit inside, so the other servers stay idle."
    if "servers" in change and structure.contention:
        yield "What the servers share limits them, so their number matters little."
        if not change["servers"].absolute and found.servers_range[1] is None:
            yield "The log does not show today's count. Give --servers to change it from there."
    elif "servers" in change and (structure.servers or 0) > (found.system.structure.servers or 1e9):
        yield "This assumes that added servers are as fast, and share no other bottleneck."
    if system.population and lines > 1 and (structure.sharing or system.capacity):
        yield "Each line is replayed as first come, first served, with no limit on its length."
