"""Queue kernels: arrival times and demands in, start and departure times out.

Arrivals are sorted. A rejected request has NaN for its start and its departure, and one that
gave up has NaN for its start alone.
"""

from typing import NamedTuple

import numpy as np

from tracelab.arrays import Floats, Ints
from tracelab.compiled import inlined, kernel

UNLIMITED = 1 << 40


class Passage(NamedTuple):
    arrival: Floats
    start: Floats
    departure: Floats


def fcfs(
    arrival: Floats,
    demand: Floats,
    servers: int | Ints,
    capacity: int | None = None,
    patience: Floats | None = None,
) -> Passage:
    """One line, first come, first served. `servers` may give the count that each request meets."""
    on_duty = np.atleast_1d(np.asarray(servers, dtype=np.int64))
    patience = np.empty(0) if patience is None else patience
    return Passage(arrival, *_fcfs(arrival, demand, on_duty, capacity or UNLIMITED, patience))


def shared(
    arrival: Floats,
    demand: Floats,
    speed: Floats,
    workers: int | None = None,
    capacity: int | None = None,
) -> Passage:
    """Up to `workers` are served at once, each at `speed[n - 1]` when n are; the rest wait.

    Past the end of `speed` the total rate stays level, so `np.ones(c)` is processor sharing on
    c cores.
    """
    limits = workers or UNLIMITED, capacity or UNLIMITED
    return Passage(arrival, *_share(arrival, demand, speed, *limits, np.empty(0), 0))


def closed(
    users: int,
    think: Floats,
    demand: Floats,
    speed: Floats,
    workers: int | None = None,
    capacity: int | None = None,
) -> Passage:
    """As `shared`, with users who think before each request, also after a rejection.

    First come, first served on c servers is `speed=np.ones(c), workers=c`.
    """
    arrival = np.empty(len(demand))
    limits = workers or UNLIMITED, capacity or UNLIMITED
    return Passage(arrival, *_share(arrival, demand, speed, *limits, think, users))


def shortest_line(arrival: Floats, demand: Floats, lines: int, servers: int) -> Ints:
    """The line that each request joins when it picks the one with the fewest inside."""
    choice = np.full(len(demand), -1)
    _lines(arrival, demand, choice, lines, servers, np.empty(0), 0)
    return choice


def closed_lines(
    users: int, think: Floats, demand: Floats, choice: Ints | None, lines: int, servers: int
) -> Passage:
    """Users before separate first-come-first-served lines: those in `choice`, or the shortest."""
    arrival = np.empty(len(demand))
    choice = np.full(len(demand), -1) if choice is None else choice
    start = _lines(arrival, demand, choice, lines, min(servers, users), think, users)
    return Passage(arrival, start, start + demand)


@kernel
def _lines(
    arrival: Floats,
    demand: Floats,
    choice: Ints,
    lines: int,
    servers: int,
    think: Floats,
    users: int,
) -> Floats:
    start, waking, unused = np.empty(len(arrival)), np.sort(think[:users]), np.empty(0, np.int64)
    inside = np.zeros(lines, np.int64)
    free = np.zeros((lines, servers))
    leaving, line_of, size = np.empty(len(arrival)), np.empty(len(arrival), np.int64), 0
    line = 0
    for i in range(len(arrival)):
        now = arrival[i] = waking[0] if users else arrival[i]
        while size and leaving[0] <= now:
            inside[line_of[0]] -= 1
            size = _pop(leaving, line_of, size)
        if choice[i] < 0:
            first = choice[i] = (line + 1) % lines  # ties go in turn, as in nginx and HAProxy
            for step in range(1, lines):
                if inside[(first + step) % lines] < inside[choice[i]]:
                    choice[i] = (first + step) % lines
        line = choice[i]
        start[i] = max(now, free[line, 0])
        _sink(free[line], unused, servers, start[i] + demand[i], 0)
        size = _push(leaving, line_of, size, start[i] + demand[i], line)
        inside[line] += 1
        if users:
            back = start[i] + demand[i] + think[(i + users) % len(think)]
            _sink(waking, unused, len(waking), back, 0)
    return start


@kernel
def _fcfs(
    arrival: Floats, demand: Floats, servers: Ints, capacity: int, patience: Floats
) -> tuple[Floats, Floats]:
    count = len(arrival)
    start, departure = np.full(count, np.nan), np.full(count, np.nan)
    ends, leaving, unused = np.empty(count), np.empty(count), np.empty(0, np.int64)
    busy = inside = 0
    turn = -np.inf  # nobody starts before the request ahead
    for i, now in enumerate(arrival):
        while inside and leaving[0] <= now:
            inside = _pop(leaving, unused, inside)
        if inside >= capacity:
            continue
        on_duty = servers[min(i, len(servers) - 1)]
        while busy > on_duty:
            turn = max(turn, ends[0])
            busy = _pop(ends, unused, busy)
        begin = max(now, turn, ends[0] if busy == on_duty else now)
        if len(patience) and begin - now > patience[i]:
            departure[i] = now + patience[i]
        else:
            turn = start[i] = begin
            departure[i] = begin + demand[i]
            if busy == on_duty:
                _sink(ends, unused, busy, departure[i], 0)
            else:
                busy = _push(ends, unused, busy, departure[i], 0)
        if capacity < UNLIMITED:
            inside = _push(leaving, unused, inside, departure[i], 0)
    return start, departure


@kernel
def _share(
    arrival: Floats,
    demand: Floats,
    speed: Floats,
    workers: int,
    capacity: int,
    think: Floats,
    users: int,
) -> tuple[Floats, Floats]:
    """All in service gain work alike, so one clock of `work` done orders their departures."""
    count = len(demand)
    start, departure = np.full(count, np.nan), np.full(count, np.nan)
    finish, who, line = np.empty(count), np.empty(count, np.int64), np.empty(count, np.int64)
    waking, unused = np.sort(think[:users]), np.empty(0, np.int64)
    thinking = len(waking)
    now = work = 0.0
    serving = head = tail = i = 0
    while i < count or serving:
        coming = np.inf
        if i < count and (thinking or not users):
            coming = waking[0] if users else arrival[i]
        known = min(max(serving, 1), len(speed))
        rate = speed[known - 1] * known / max(serving, 1)
        going = now + (finish[0] - work) / rate if serving else np.inf
        left = -1
        if going <= coming:
            now, work, left = going, finish[0], who[0]
            departure[left] = now
            serving = _pop(finish, who, serving)
        else:
            now, work = coming, work + (coming - now) * rate if serving else 0.0
            if users:
                arrival[i] = now
                thinking = _pop(waking, unused, thinking)
            if serving + tail - head < capacity:
                line[tail] = i
                tail += 1
            else:
                left = i
            i += 1
        if users and left >= 0:
            thinking = _push(waking, unused, thinking, now + think[(left + users) % len(think)], 0)
        if head < tail and serving < workers:
            start[line[head]] = now
            serving = _push(finish, who, serving, work + demand[line[head]], line[head])
            head += 1
    return start, departure


# A binary heap in preallocated arrays, so that the kernels allocate nothing per request.
# `tags` rides along with `keys`, or is empty.


@inlined
def _push(keys: Floats, tags: Ints, size: int, key: float, tag: int) -> int:
    at = size
    while at and keys[(at - 1) >> 1] > key:
        parent = (at - 1) >> 1
        keys[at] = keys[parent]
        if len(tags):
            tags[at] = tags[parent]
        at = parent
    keys[at] = key
    if len(tags):
        tags[at] = tag
    return size + 1


@inlined
def _sink(keys: Floats, tags: Ints, size: int, key: float, tag: int) -> None:
    """Put `key` in the place of the smallest."""
    at, child = 0, 1
    while child < size:
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[at] = keys[child]
        if len(tags):
            tags[at] = tags[child]
        at, child = child, 2 * child + 1
    keys[at] = key
    if len(tags):
        tags[at] = tag


@inlined
def _pop(keys: Floats, tags: Ints, size: int) -> int:
    _sink(keys, tags, size - 1, keys[size - 1], tags[size - 1] if len(tags) else 0)
    return size - 1
