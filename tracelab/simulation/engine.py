"""An event loop for what the replay kernels leave out: routes, balking and jockeying.

Everything random is drawn beforehand. A request is a run of consecutive VISIT records, and ends
early if it is turned away or gives up. Separate lines are separate stations.
"""

from heapq import heappop, heappush
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from tracelab.arrays import Floats
from tracelab.compiled import inlined, kernel
from tracelab.simulation.replay import UNLIMITED

Dealing = Literal["random", "round-robin", "shortest", "jockeying"]
Records = NDArray[Any]
Events = list[tuple[float, int, int]]
Finishes = list[list[tuple[float, int]]]

VISIT = np.dtype(
    [
        ("demand", "f8"),
        ("pause", "f8"),  # until the next visit; after the last, the user's think time
        ("patience", "f8"),
        ("arrival", "f8"),  # NaN if the request never got here
        ("start", "f8"),  # NaN if it was turned away or gave up
        ("departure", "f8"),  # NaN if it was turned away
        ("station", "i8"),
        ("room", "i8"),  # it stays away if it finds this many inside
        ("user", "i8"),
        ("ahead", "i8"),  # its neighbours in line
        ("behind", "i8"),
        ("last", "?"),
    ],
    align=True,
)
_STATION = np.dtype(
    [(name, "i8") for name in ("workers", "speeds", "inside", "serving", "head", "tail")]
    + [(name, "i8") for name in ("first", "lines", "dealing", "turn")]
    + [(name, "f8") for name in ("work", "since", "due")]
)

MOST_LINES = 10_000
_NOBODY = -1
_RANDOM, _ROUND_ROBIN, _SHORTEST, _JOCKEYING = range(4)
_FINISH, _FINISH_SHARED, _GIVE_UP, _ARRIVE, _WAKE = range(5)  # at a tie, departures go first


class Service(NamedTuple):
    """Lines that are alike. Each is a station, numbered on from those of the service before."""

    workers: int | None
    """How many a line serves at once."""
    speed: Floats | None = None
    """As `replay.shared` takes it; None is full speed for all."""
    lines: int = 1
    dealing: Dealing = "random"
    """A visit comes with a random line, which any other rule may overrule."""


def new_visits(count: int) -> Records:
    """Requests of one visit each, which wait for as long as it takes."""
    blank = np.zeros(1, VISIT)
    blank["arrival"] = blank["start"] = blank["departure"] = np.nan
    blank["patience"], blank["room"], blank["last"] = np.inf, UNLIMITED, True
    return np.tile(blank.view(np.uint8), count).view(VISIT)


def run(visits: Records, release: Floats, services: list[Service], *, closed: bool = False) -> None:
    """Fill in the times of `visits`. Requests, or if `closed` users, set out at `release`."""
    lines = [service.lines for service in services]
    stations = np.zeros(len(services), _STATION)
    stations["workers"] = [service.workers or UNLIMITED for service in services]
    stations["speeds"] = [0 if s.speed is None else len(s.speed) for s in services]
    stations["dealing"] = [get_args(Dealing).index(service.dealing) for service in services]
    stations["first"], stations["lines"] = np.cumsum(lines) - lines, lines
    stations["head"] = stations["tail"] = _NOBODY
    speeds = np.ones((len(services), max(1, stations["speeds"].max())))
    for row, service in zip(speeds, services, strict=True):
        if service.speed is not None:
            row[: len(service.speed)] = service.speed
    _run(visits, np.repeat(stations, lines), np.repeat(speeds, lines, axis=0), release, closed)


@kernel
def _run(visits: Records, stations: Records, speeds: Floats, release: Floats, closed: bool) -> None:
    events = [(np.inf, _WAKE, 0)]
    finishes = [[(np.inf, 0)] for _ in range(len(stations))]
    released = unused = 0
    while released < len(release) or len(events) > 1:
        if released < len(release) and release[released] < events[0][0]:
            now, kind, subject = release[released], _WAKE, released
            released += 1
        else:
            now, kind, subject = heappop(events)
        if kind == _WAKE:
            if unused == len(visits):
                continue
            visits[unused].user = subject
            kind, subject, unused = _ARRIVE, unused, _last_of(visits, unused) + 1
        if kind == _ARRIVE:
            at, left = _arrive(visits, stations, events, subject, now)
        else:
            at, left = _depart(visits, stations, finishes, kind, subject, now)
        if at != _NOBODY:
            _serve(visits, stations, speeds, events, finishes, at, now)
        if left != _NOBODY:
            _move_on(visits, events, left, now, closed)


@inlined
def _arrive(
    visits: Records, stations: Records, events: Events, index: int, now: float
) -> tuple[int, int]:
    """Like `_depart`, returns the station that changed and the visit that is over, if any."""
    visit = visits[index]
    visit.arrival = now
    if stations[visit.station].dealing != _RANDOM:
        visit.station = _deal(stations, visit.station)
    station = stations[visit.station]
    if station.inside >= visit.room:
        return _NOBODY, index
    if station.inside >= station.workers and visit.patience < np.inf:
        heappush(events, (now + visit.patience, _GIVE_UP, index))
    _join(visits, station, index)
    station.inside += 1
    return visit.station, _NOBODY


@inlined
def _depart(
    visits: Records,
    stations: Records,
    finishes: Finishes,
    kind: int,
    subject: int,
    now: float,
) -> tuple[int, int]:
    index = subject
    if kind == _FINISH_SHARED:
        station = stations[subject]
        if station.due != now:  # the station's pace has changed since
            return _NOBODY, _NOBODY
        station.work, index = heappop(finishes[subject])
        station.since = now
    at = visits[index].station
    if kind != _GIVE_UP:
        stations[at].serving -= 1
    elif np.isnan(visits[index].start):
        _unlink(visits, stations[at], index)
    else:
        return _NOBODY, _NOBODY
    visits[index].departure = now
    stations[at].inside -= 1
    if stations[at].dealing == _JOCKEYING:
        _jockey(visits, stations, at)
    return at, index


@inlined
def _serve(
    visits: Records,
    stations: Records,
    speeds: Floats,
    events: Events,
    finishes: Finishes,
    at: int,
    now: float,
) -> None:
    """Start the head of the line if a worker is free, and schedule the next completion."""
    station = stations[at]
    if station.speeds and station.serving:
        station.work += (now - station.since) * _pace(speeds, station, at)
    index = station.head
    if index != _NOBODY and station.serving < station.workers:
        _unlink(visits, station, index)
        station.serving += 1
        visits[index].start = now
        if station.speeds:
            heappush(finishes[at], (station.work + visits[index].demand, index))
        else:
            heappush(events, (now + visits[index].demand, _FINISH, index))
    station.since, station.due = now, np.inf
    if station.speeds and station.serving:
        station.due = now + max(finishes[at][0][0] - station.work, 0) / _pace(speeds, station, at)
        heappush(events, (station.due, _FINISH_SHARED, at))


@inlined
def _pace(speeds: Floats, station: Any, at: int) -> Any:
    known = min(station.serving, station.speeds)
    return speeds[at, known - 1] * known / station.serving


@inlined
def _move_on(visits: Records, events: Events, index: int, now: float, closed: bool) -> None:
    visit = visits[index]
    if not (visit.last or np.isnan(visit.start)):
        visits[index + 1].user = visit.user
        heappush(events, (now + visit.pause, _ARRIVE, index + 1))
    elif closed:
        heappush(events, (now + visits[_last_of(visits, index)].pause, _WAKE, visit.user))


@inlined
def _last_of(visits: Records, index: int) -> int:
    last = index
    while not visits[last].last:
        last += 1
    return last


@inlined
def _deal(stations: Records, drawn: int) -> int:
    dealer = stations[stations[drawn].first]
    if dealer.dealing == _ROUND_ROBIN:
        dealer.turn = (dealer.turn + 1) % dealer.lines
        return int(dealer.first + dealer.turn)
    shortest = drawn
    for other in range(dealer.first, dealer.first + dealer.lines):
        if stations[other].inside < stations[shortest].inside:
            shortest = other
    return shortest


@inlined
def _jockey(visits: Records, stations: Records, short: int) -> None:
    longest = stations[short]
    for other in range(longest.first, longest.first + longest.lines):
        if stations[other].tail != _NOBODY and stations[other].inside > longest.inside:
            longest = stations[other]
    if longest.inside > stations[short].inside + 1:
        index = longest.tail
        _unlink(visits, longest, index)
        _join(visits, stations[short], index)
        visits[index].station = short
        longest.inside -= 1
        stations[short].inside += 1


@inlined
def _join(visits: Records, station: Any, index: int) -> None:
    visits[index].ahead, visits[index].behind = station.tail, _NOBODY
    if station.tail == _NOBODY:
        station.head = index
    else:
        visits[station.tail].behind = index
    station.tail = index


@inlined
def _unlink(visits: Records, station: Any, index: int) -> None:
    ahead, behind = visits[index].ahead, visits[index].behind
    if ahead == _NOBODY:
        station.head = behind
    else:
        visits[ahead].behind = behind
    if behind == _NOBODY:
        station.tail = ahead
    else:
        visits[behind].ahead = ahead
