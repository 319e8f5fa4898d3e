"""Warnings on a model: each gives the figure, what it spoils, and the next step."""

from collections.abc import Iterator

import numpy as np

from tracelab.errors import Caveat
from tracelab.fit.contention import states_seen
from tracelab.fit.identify import Identified
from tracelab.fit.losses import FEWEST_LOSSES
from tracelab.units import format_duration, format_number, format_rate

_LOAD_TESTERS = ("jmeter", "k6", "gatling", "pgbench")


def caveats_on(found: Identified, log_format: str) -> Iterator[Caveat]:
    yield from _on_servers(found)
    yield from _on_load(found, log_format)


def _on_servers(found: Identified) -> Iterator[Caveat]:
    system, (low, high) = found.system, found.servers_range
    if system.structure.contention and found.servers:
        seen = min(states_seen(found.servers.judge), len(system.structure.contention))
        yield Caveat(
            "load-dependent",
            f"Service slows with concurrency: {seen} requests at once get the work of "
            f"{format_number(system.structure.contention[seen - 1], 2)} done, as behind a lock or "
            "a shared database. More servers will help little, and predictions that go past "
            f"{seen} inside have wider intervals. Log the time spent waiting for that resource.",
        )
    elif high is None:
        yield Caveat(
            "servers-unbounded",
            f"Too few requests queued to show the limit: there are at least {low:,} servers, and "
            "may be many more. Predictions that depend on their number cannot be made. Give "
            "--servers, or log a busier period.",
        )
    if system.staffing:
        yield Caveat(
            "servers-vary",
            f"The number of servers at work varies from {low:,} to {high:,} over the log, so no "
            "single count fits and each period has its own. A what-if such as servers=+1 changes "
            "every period; servers=8 sets them all to 8.",
        )
    periods = np.array([part.mean() for part in np.array_split(system.demands.values, 8)])
    chance = system.demands.cv * (8 / len(system.demands.values)) ** 0.5
    if np.log(periods.max() / periods.min()) > max(0.2, 7 * chance):
        yield Caveat(
            "service-varies",
            f"The mean service time moves between {format_duration(periods.min())} and "
            f"{format_duration(periods.max())} over the log. Predictions mix the two; select the "
            "stretch that is like the future with --since and --until.",
        )


def _on_load(found: Identified, log_format: str) -> Iterator[Caveat]:
    system = found.system
    if found.users_range:
        yield Caveat(
            "closed-population",
            f"Arrivals ease as the system fills, as they do from {found.users_range[0]:,} to "
            f"{found.users_range[1]:,} users who each wait for their answer, so the model is "
            "closed. Give --users, or log the user, to narrow that.",
        )
    elif not system.population and (
        log_format in _LOAD_TESTERS or system.arrivals.kind == "regular"
    ):
        yield Caveat(
            "load-test",
            "This looks like generated load, and is modelled as arriving however slow responses "
            "get. If it came from users who wait for their answers, give --users: an open model "
            "would then overstate the delay.",
        )
    rejected = len(found.sample.ending("rejected"))
    if rejected >= FEWEST_LOSSES and not system.capacity:
        yield Caveat(
            "rejections-unexplained",
            f"The log does not show that its {rejected:,} rejections (503, 429) came from a full "
            "system; a rate limit or an outage also gives them. Predictions cover the admitted "
            "requests alone, and assume that no limit holds the load back.",
        )
    if found.ramped and system.population:
        yield Caveat(
            "ramp-left-out",
            f"The number of users changes over the log. Predictions start from the stretch when "
            f"about {system.population.users:,} were active, so they differ from the "
            "whole log's mean.",
        )
    if not system.stable:
        yield Caveat(
            "saturated",
            f"Requests came at {format_rate(system.arrival_rate)}, and these servers can complete "
            f"{format_rate(system.throughput_limit)}. That limit takes the place of a "
            "steady state.",
        )
