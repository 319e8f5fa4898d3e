"""A change applied to a fitted system."""

import math
from dataclasses import replace

from tracelab.errors import UsageError
from tracelab.fit.system import System
from tracelab.forecast.change import Change


def apply(change: Change, system: System, rate: float) -> System:
    """`rate` is today's offered rate, against which an absolute lambda is read."""
    if change.stations:
        raise UsageError(
            f"The what-if {change.text!r} names a station, but this log is one queue. "
            "A network needs a request id and a station column."
        )
    system = _with_load(change, system, rate)
    pace = change["mu"].of(1 / system.service_time) * system.demands.mean
    system = _with_servers(change, _with_lines(change, replace(system, pace=pace)))
    if "capacity" in change:
        if system.capacity is None and not change["capacity"].absolute:
            raise UsageError("The log shows no capacity to scale. Give a number: capacity=20.")
        system = replace(system, capacity=change["capacity"].count(system.capacity or 0))
    return system


def distance(before: System, after: System) -> float:
    """How large a change is: the sum of the logarithms of its factors."""

    def sizes(system: System) -> list[float]:
        users = system.population.users if system.population else 1
        counts = min(system.servers_worth, 1e9), system.lines.count, system.capacity or 1e9, users
        return [system.load, system.pace, *counts]

    return sum(abs(math.log(b / a)) for a, b in zip(sizes(before), sizes(after), strict=True))


def _with_load(change: Change, system: System, rate: float) -> System:
    load, population = change["lambda"].of(rate) / rate, system.population
    if population is None:
        if "users" in change:
            raise UsageError(
                "This log is an open stream, with no fixed set of users to change. Use "
                "lambda=1.5x, or give --users if it comes from a load test."
            )
        return replace(system, load=load)
    if "users" in change and "lambda" in change:
        raise UsageError("A closed population sets its own arrival rate: give users or lambda.")
    users = max(round(change["users"].count(population.users) * load), 1)
    return replace(system, population=replace(population, users=users))


def _with_lines(change: Change, system: System) -> System:
    """Going to or from one line regroups the servers. Otherwise each line keeps its count."""
    before = system.lines.count
    after = change["lines"].count(before)
    if after == before:
        return system
    if system.staffing:
        raise UsageError("Lines cannot be changed where the number of servers varies by period.")
    servers, capacity = system.structure.servers, system.capacity
    if after == 1:
        servers, capacity = servers and servers * before, capacity and capacity * before
    elif before == 1 and servers and servers > 1 and not change["servers"].absolute:
        if servers % after:
            raise UsageError(
                f"{servers} servers do not split into {after} equal lines. "
                f"Say how many each line has: lines={after},servers={math.ceil(servers / after)}."
            )
        servers, capacity = servers // after, capacity and math.ceil(capacity / after)
    structure = replace(system.structure, servers=servers)
    return replace(
        system, structure=structure, lines=system.lines.resized(after), capacity=capacity
    )


def _with_servers(change: Change, system: System) -> System:
    setting, servers, staffing = change["servers"], system.structure.servers, system.staffing
    if "servers" not in change or (servers is None and not setting.absolute):
        return system
    if staffing:
        counts = (staffing.servers * setting.times + setting.plus).clip(1)
        staffing = None if setting.absolute else replace(staffing, servers=counts)
    structure = replace(system.structure, servers=setting.count(servers or 0))
    return replace(system, structure=structure, staffing=staffing)
