"""A textbook model, and Kendall's notation for it. Seconds and rates per second."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from tracelab.errors import UsageError
from tracelab.units import parse_duration, parse_rate

Quantity = str | float | None
"""A number of seconds or per second, or text with a unit such as "3min" or "15/h"."""

_SMALLEST, _LARGEST = 1e-15, 1e15
_LARGEST_CV = 100.0


@dataclass(frozen=True, kw_only=True)
class Spec:
    """An open model has an `arrival_rate`; a closed one has `users` and a `think_time`."""

    service_time: float
    arrival_rate: float | None = None
    """Offered to all lines together."""
    servers: int | None = 1
    """Per line. None is infinitely many."""
    capacity: int | None = None
    """The most that a line holds, counting those in service."""
    users: int | None = None
    think_time: float | None = None
    service_cv: float = 1.0
    arrival_cv: float = 1.0
    """Of the gaps between arrivals, or of the think times."""
    lines: int = 1
    """Each arrival picks one at random."""
    discipline: Literal["fcfs", "ps"] = "fcfs"
    patience: float | None = None
    """The mean of the exponential time that a request waits before it gives up."""
    balking: float = 0.0
    """An arrival that would be k-th in line joins with probability (1 - balking)^k."""
    jockeying: bool = False
    """Arrivals join the shortest line, and the last in one moves whenever that gains a place."""
    server_cost: float | None = None
    """Per server and second."""
    waiting_cost: float | None = None
    """Per request and second in the system."""

    def __post_init__(self) -> None:
        _check_ranges(self)
        _check_load(self)
        _check_combination(self)

    @property
    def name(self) -> str:
        """Kendall's notation, with "+M" for exponential patience."""
        letters = {0.0: "D", 1.0: "M"}
        parts = [letters.get(cv, "G") for cv in (self.arrival_cv, self.service_cv)]
        parts.append(str(self.servers or "inf"))
        if self.users:
            parts += [str(self.capacity or self.users), str(self.users)]
        elif self.capacity:
            parts.append(str(self.capacity))
        suffix = "-PS" if self.discipline == "ps" else "+M" if self.patience else ""
        return (f"{self.lines} × " if self.lines > 1 else "") + "/".join(parts) + suffix

    @property
    def load(self) -> float:
        """The servers' worth of work that an open model is offered, λS, in erlangs."""
        return (self.arrival_rate or 0.0) * self.service_time

    @property
    def self_limiting(self) -> bool:
        """Whether something keeps the backlog finite at any load."""
        return bool(
            self.servers is None or self.capacity or self.users or self.patience or self.balking
        )

    @property
    def stable(self) -> bool:
        # The margin keeps λ = cμ unstable when 1/μ has been rounded down.
        return self.self_limiting or self.load * (1 + 1e-12) < (self.servers or 0) * self.lines


def _check_ranges(spec: Spec) -> None:
    for name in ("service_time", "arrival_rate", "patience"):
        check_positive(name.replace("_", " "), getattr(spec, name))
    for name in ("servers", "capacity", "users", "lines"):
        count = getattr(spec, name)
        if count is not None and not (1 <= count <= _LARGEST and count == int(count)):
            raise UsageError(f"The {name} must be a positive whole number, not {count}.")
    limits = {"think_time": _LARGEST, "server_cost": _LARGEST, "waiting_cost": _LARGEST}
    limits |= {"service_cv": _LARGEST_CV, "arrival_cv": _LARGEST_CV, "balking": 1.0}
    for name, limit in limits.items():
        value = getattr(spec, name)
        if value is not None and not 0 <= value <= limit:
            bound = "cannot be negative" if value < 0 else f"must be from 0 to {limit:g}"
            raise UsageError(f"The {name.replace('_', ' ')} {bound}, but is {value:g}.")
    if spec.discipline not in ("fcfs", "ps"):
        raise UsageError(f"The discipline must be fcfs or ps, not {spec.discipline!r}.")


def check_positive(name: str, value: float | None) -> None:
    if value is not None and not _SMALLEST <= value <= _LARGEST:
        bounds = f" and from {_SMALLEST:g} to {_LARGEST:g}" if value > 0 else ""
        raise UsageError(f"The {name} must be positive{bounds}, not {value:g}.")


def _check_load(spec: Spec) -> None:
    if spec.users is None:
        if spec.think_time is not None:
            raise UsageError("A think time needs a population: add it last, as in M/M/1/20/20.")
        if spec.arrival_rate is None:
            raise UsageError("The arrival rate is missing: give --lambda, such as 30/s or 15/h.")
    elif spec.arrival_rate is not None or spec.think_time is None:
        raise UsageError(
            f"A population of {spec.users} sets its own arrival rate: "
            "give --think-time, and no --lambda."
        )
    elif not spec.think_time and (spec.balking or (spec.capacity or spec.users) < spec.users):
        raise UsageError(
            "A user who is turned away would retry without end: give a positive --think-time."
        )


def _check_combination(spec: Spec) -> None:
    if spec.capacity and spec.capacity < (spec.servers or math.inf):
        raise UsageError(
            f"The capacity K = {spec.capacity} is less than the {spec.servers or 'infinite'} "
            "servers. K counts the requests in service too, so it must be at least c."
        )
    if spec.discipline == "ps" and (spec.patience or spec.jockeying):
        raise UsageError(
            "Nobody waits under processor sharing, so nobody can give up or change lines: "
            "drop --patience and --jockeying, or use first come, first served."
        )
    if spec.jockeying and spec.lines == 1:
        raise UsageError("Jockeying needs lines to move between: give --lines 2 or more.")


_LETTER = r"M|D|GI?|E[1-9]\d{0,5}"
_COUNT = r"\d{1,15}|INF|INFINITY|∞"
_KENDALL = re.compile(
    rf"(?P<arrivals>{_LETTER})/(?P<service>{_LETTER})/(?P<servers>{_COUNT})"
    rf"(?:/(?P<capacity>{_COUNT}))?(?:/(?P<users>{_COUNT}))?"
    r"(?:[-/](?P<discipline>PS|FCFS|FIFO))?(?P<impatient>\+M)?"
)


def parse_spec(
    notation: str,
    *,
    arrival_rate: Quantity = None,
    service_rate: Quantity = None,
    service_time: Quantity = None,
    service_cv: float | None = None,
    arrival_cv: float | None = None,
    lines: int = 1,
    think_time: Quantity = None,
    patience: Quantity = None,
    discipline: Literal["fcfs", "ps"] = "fcfs",
    balking: float = 0.0,
    jockeying: bool = False,
    server_cost: Quantity = None,
    waiting_cost: Quantity = None,
) -> Spec:
    """The model written as A/S/c[/K[/N]][-PS], such as M/M/2, M/G/1-PS or M/M/1/5/20."""
    match = _KENDALL.fullmatch("".join(notation.upper().split()))
    if not match:
        raise UsageError(
            f"Unknown notation {notation!r}. Write arrivals/service/servers[/capacity[/users]] "
            "with M, D, G or Ek for the times and a number or inf for the counts, "
            "such as M/M/2, M/G/1, M/M/3/7, M/M/inf, M/M/1/5/20 or M/G/1-PS."
        )
    if match["impatient"] and patience is None:
        raise UsageError(f"{notation} needs the mean patience: give --patience, such as 30s.")
    servers, capacity, users = (
        int(text) if text and text.isdigit() else None
        for text in match.group("servers", "capacity", "users")
    )
    if users and capacity and capacity >= users:
        capacity = None
    return Spec(
        service_time=mean_service(service_rate, service_time),
        arrival_rate=quantity(arrival_rate, parse_rate),
        servers=servers,
        capacity=capacity,
        users=users,
        think_time=quantity(think_time, parse_duration),
        service_cv=_cv(match["service"], service_cv, "--service-cv"),
        arrival_cv=_cv(match["arrivals"], arrival_cv, "--arrival-cv"),
        lines=lines,
        discipline="ps" if match["discipline"] == "PS" else discipline,
        patience=quantity(patience, parse_duration),
        balking=balking,
        jockeying=jockeying,
        server_cost=quantity(server_cost, parse_rate),
        waiting_cost=quantity(waiting_cost, parse_rate),
    )


def quantity(value: Quantity, parse: Callable[[str], float]) -> float | None:
    return parse(value) if isinstance(value, str) else value


def mean_service(service_rate: Quantity, service_time: Quantity) -> float:
    rate, time = quantity(service_rate, parse_rate), quantity(service_time, parse_duration)
    check_positive("service rate", rate)
    if rate is None and time is not None:
        return time
    if rate is not None and time is None:
        return 1 / rate
    raise UsageError("Give one of --mu (such as 50/s) and --service-time (such as 20ms).")


def _cv(letter: str, given: float | None, flag: str) -> float:
    if letter.startswith("G"):
        if given is None:
            raise UsageError(
                f"G needs {flag}, the standard deviation over the mean: "
                "0 is constant, 1 is exponential, more is bursty or heavy."
            )
        return given
    implied = 0.0 if letter == "D" else 1 / math.sqrt(int(letter[1:] or 1))
    if given is not None and not math.isclose(given, implied):
        raise UsageError(f"{letter} means {flag} {implied:.3g}, not {given:g}: write G instead.")
    return implied
