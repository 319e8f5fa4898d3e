"""The model in plain words: its description, and the evidence for each part."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tracelab.fit.arrivals import Arrivals, fit_arrivals
from tracelab.fit.identify import Identified
from tracelab.fit.results import Evidence, ServerScore
from tracelab.fit.servers import Servers
from tracelab.fit.structure import Structure
from tracelab.units import format_duration, format_number

_ROUTING = {"random": "at random", "round-robin": "in turn", "shortest": "to the least busy"}
_ARRIVALS = {
    "poisson": "random (Poisson) arrivals",
    "regular": "evenly paced arrivals",
    "bursts": "arrivals in bursts",
    "wave": "a load that rises and falls",
    "batches": "arrivals in batches",
}
_MANNER = {"regular": "evenly", "bursts": "in bursts", "wave": "in a wave", "batches": "in batches"}


def describe(found: Identified) -> str:
    system = found.system
    parts = [_servers_in_words(found)]
    if system.lines.count > 1:
        parts[0] = f"{system.lines.count} separate lines, each with {parts[0]}"
    parts.append(f"{format_duration(system.service_time)} of service")
    if population := system.population:
        think = format_duration(float(population.think.mean()))
        parts.append(f"{population.users:,} users who think for {think}")
    else:
        parts.append(_ARRIVALS[system.arrivals.kind])
    if system.capacity:
        parts.append(f"room for {system.capacity:,}")
    if system.patience:
        parts.append(f"{format_duration(system.patience.mean)} of patience")
    return ", ".join(parts)


def _servers_in_words(found: Identified) -> str:
    structure, (low, high) = found.system.structure, found.servers_range
    count = f"{low:,}" if low == high else f"{low:,} to {high:,}" if high else f"at least {low:,}"
    plural = "s" * ((high or low) != 1)
    if found.system.staffing:
        return f"{count} servers by period"
    if structure.contention:
        return f"{count} server{plural} that slow each other down"
    if structure.discipline == "ps":
        return f"{count} shared core{plural}"
    return f"{count} server{plural}"


def evidence(found: Identified) -> Iterator[Evidence]:
    system, demands = found.system, found.system.demands
    yield Evidence("How many servers?", _servers_in_words(found), _how_counted(found))
    if found.servers and system.structure.servers and not found.servers.logged:
        yield from _discipline(found, found.servers)
    if not system.population:
        yield _poisson("Are arrivals Poisson?", system.arrivals)
    yield Evidence(
        "Is service exponential?",
        "yes" if demands.exponential else "no",
        f"Its coefficient of variation is {demands.cv:.2f} (exponential: 1), and its distribution "
        f"is at most {demands.distance:.1%} from the exponential."
        + (" Slow requests come in runs, which replays keep." if demands.run_length > 1 else ""),
    )
    if found.source != "calibrated":
        burke = _poisson("Are departures Poisson?", _departures(found))
        yield replace(
            burke,
            detail=f"{burke.detail} Burke's theorem says that a steady M/M/c has Poisson "
            "departures. Others can too, so this can count against that model but not prove it.",
        )
    yield from _extras(found)


def _departures(found: Identified) -> Arrivals:
    return fit_arrivals(np.sort(found.sample.served["departure"]), found.sample.step)


def _how_counted(found: Identified) -> str:
    if found.servers is None:
        if found.source == "calibrated":
            return "As stated. Service was calibrated so that a replay gives the logged responses."
        return "Without request ids, from the number inside at which departures stop speeding up."
    if found.servers.logged:
        return "The logged starts show how many were in service while others waited."
    judge = found.servers.judge
    left = judge.dependence(found.servers.demand[found.servers.rows])
    return (
        f"Response times depend on the crowd that each request found by {max(judge.raw.z, 0):.0f} "
        f"standard errors. With the waiting that these servers imply taken out, "
        f"{max(left.z, 0):.0f} remain; under about 3 is chance."
    )


def _discipline(found: Identified, servers: Servers) -> Iterator[Evidence]:
    structure, judge = found.system.structure, servers.judge
    if structure.contention or servers.staffing:
        return
    sharing = structure.discipline == "ps"
    other = replace(structure, discipline="fcfs" if sharing else "ps")
    lead = judge.likelihood(structure) - judge.likelihood(other)
    yield Evidence(
        "One at a time, or shared?",
        "processor sharing" if sharing else "first come, first served",
        f"It fits better than the other by {min(lead, 1e9):,.0f} in log-likelihood; "
        "under 4 is a tie.",
    )
    low, high = servers.finding.outside_range
    detail = "Time in a proxy or the network does not grow with load."
    if high > low:
        least = format_duration(low, 2) if low else "none"
        detail += f" Anything from {least} to {format_duration(high, 2)} fits about as well."
    answer = format_duration(structure.outside, 2) if structure.outside else "none that shows"
    yield Evidence("How much time is spent outside the servers?", answer, detail)


def _poisson(question: str, arrivals: Arrivals) -> Evidence:
    scale = arrivals.dispersion
    peak = arrivals.peak[1]
    return Evidence(
        question,
        "yes" if arrivals.kind == "poisson" else f"no, they come {_MANNER[arrivals.kind]}",
        f"Gaps have a coefficient of variation of {arrivals.gap_cv:.2f}, and counts per "
        f"{format_duration(scale.window, 2)} vary {format_number(scale.ratio)} times as much as "
        "their mean (Poisson: 1 and 1)."
        + (f" The peak is {peak:.2f} times the mean rate." if arrivals.kind == "wave" else ""),
    )


def _extras(found: Identified) -> Iterator[Evidence]:
    system = found.system
    if system.lines.count > 1:
        yield Evidence(
            "One line, or several?",
            f"{system.lines.count} lines, dealt {_ROUTING[system.lines.routing]}",
            "Requests waited for their own backend, whatever the others were doing."
            if found.servers
            else "The log names so many backends, and is too coarse to show whether they share.",
        )
    if population := system.population:
        yield Evidence(
            "Is the population closed?",
            f"yes: {population.users:,} users",
            "No user has two requests in flight, so the load eases when responses slow."
            if population.named
            else "The log names no users, so think times are taken as exponential.",
        )
    if system.capacity:
        rejected = len(found.sample.ending("rejected"))
        detail = f"The {rejected:,} rejections came when that many were inside."
        yield Evidence("Is there a limit on requests inside?", f"yes: {system.capacity:,}", detail)
    if system.patience:
        yield Evidence(
            "How long will requests wait?",
            f"{format_duration(system.patience.mean)} on average",
            f"From the {len(found.sample.ending('abandoned')):,} that gave up, with those who were "
            "served counted as having had patience to spare.",
        )
    if len(system.bypass):
        yield Evidence(
            "Do all requests meet the servers?",
            f"no: {len(system.bypass):,} do not",
            "They are quick however busy the servers are, like static files, health checks or "
            "cache hits. They count in the figures and add no load.",
        )


def server_scores(found: Identified) -> tuple[ServerScore, ...]:
    """The rank test at counts around the chosen one, under both disciplines."""
    if found.servers is None or found.servers.staffing:
        return ()
    judge, structure = found.servers.judge, found.system.structure
    middle = structure.servers or found.servers_range[0]
    stride = max(middle // 20, 1)
    trials = [
        Structure(count, discipline, structure.outside)
        for discipline in ("fcfs", "ps")
        for count in range(middle - 3 * stride, middle + 4 * stride, stride)
        if count > 0
    ]
    return tuple(
        ServerScore(t.servers or 0, t.discipline, max(judge.dependence(judge.demand(t)).z, 0.0))
        for t in trials
    )
