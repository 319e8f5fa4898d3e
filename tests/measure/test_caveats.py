import heapq

import numpy as np
import pytest
from measure.traces import codes, poisson, queue, serve, trace

from tracelab.errors import Caveat
from tracelab.measure import measure
from tracelab.trace import Reading, SkippedRow


def message(measurement, code):
    return next(caveat.message for caveat in measurement.caveats if caveat.code == code)


def varying(rate_at, seconds, seed=0):
    """Poisson arrivals whose rate is a function of the share of the time gone, at most 200/s."""
    times = poisson(200, 200 * seconds, seed)
    return times[np.random.default_rng(seed).random(len(times)) * 200 < rate_at(times / seconds)]


def served(arrival, servers=1, seed=0):
    return trace(arrival, serve(arrival, 0.02, servers, seed)[1])


@pytest.mark.parametrize("seed", range(5))
def test_a_steady_log_has_none(seed):
    assert not codes(measure(trace(*queue(seed=seed))))


@pytest.mark.parametrize("seed", range(5))
def test_a_busy_queues_own_swings_are_no_drift(seed):
    assert "not-stationary" not in codes(measure(trace(*queue(rate=45, seed=seed))))


def test_the_readers_findings_are_passed_on():
    reading = Reading(
        "csv",
        paired=False,
        skipped=7,
        skipped_rows=(SkippedRow("logs/a.csv", 12, "no time", "secret"),),
        caveats=(Caveat("own", "The reader's own."),),
    )
    result = measure(trace(*queue(), reading=reading))
    assert codes(result) == {"skipped-rows", "unpaired-events", "own"}
    assert "7 unreadable rows: a.csv line 12 (no time); and 6 more" in message(
        result, "skipped-rows"
    )


@pytest.mark.parametrize(
    ("response", "step", "finer", "coarse"),
    [(0.1, 1, None, True), (60, 1, "$msec", True), (60, 1, None, False), (0.02, 1e-3, "x", False)],
)
def test_coarse_timestamps(response, step, finer, coarse):
    arrival = poisson(1, 2000)
    reading = Reading("nginx", resolution=step, duration_resolution=1e-3, finer_stamps=finer)
    result = measure(trace(arrival, arrival + response, reading=reading))
    assert ("coarse-timestamps" in codes(result)) == coarse
    if coarse:
        assert "not real concurrency" in message(result, "coarse-timestamps")
        assert (finer or "") in message(result, "coarse-timestamps")


def test_a_gauge_without_numbers_is_not_passed_over_in_silence():
    assert "gauge-empty" in codes(measure(trace([0, 2], [1, 3], gauge=[np.nan] * 2)))


def test_a_short_log():
    assert "short-log" in codes(measure(trace(*queue(count=100))))
    assert "short-log" in codes(measure(trace(*queue(rate=45, count=300))))


def test_a_month_of_days_and_nights_is_not_stationary():
    arrival = poisson(0.01, 30_000)
    by_day = arrival[arrival % 86_400 < 50_000]
    assert "not-stationary" in codes(measure(trace(by_day, by_day + 60)))
    assert not codes(measure(trace(arrival, arrival + 60)))


def test_a_wave_and_a_slowdown_are_not_stationary():
    wave = varying(lambda share: 20 + 10 * np.sin(2 * np.pi * share), 600)
    assert "arrival rate" in message(measure(served(wave)), "not-stationary")
    arrival = poisson(20, 10_000)
    slowed = trace(arrival, arrival + np.where(arrival > 300, 0.3, 0.1))
    assert "mean response" in message(measure(slowed), "not-stationary")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rate", "count"), [(53, 40_000), (60, 5000), (100, 1000), (500, 300)])
@pytest.mark.parametrize("ending", ["drained", "cut", "unlogged"])
def test_a_backlog_that_only_grows_is_overload(rate, count, ending, seed):
    arrival, departure = queue(rate, count, seed=seed)
    late = departure > (arrival[-1] + departure[-1]) / 2
    if ending == "cut":
        departure[departure > arrival[-1]] = np.nan
    elif ending == "unlogged":
        arrival, departure = arrival[~late], departure[~late]
    assert "overloaded" in codes(measure(trace(arrival, departure)))


def closed_ramp(users, seconds):
    """Users join one after another, and think for no time, before a single server."""
    rng, free, rows = np.random.default_rng(0), 0.0, []
    ready = list(np.linspace(0, seconds, users, endpoint=False))
    while ready[0] < seconds:
        free = max(free, ready[0]) + rng.exponential(0.02)
        rows.append((heapq.heapreplace(ready, free), free))
    return trace(*zip(*rows, strict=True))


def unlimited(arrival, stay):
    return trace(arrival, arrival + np.random.default_rng(0).exponential(stay, len(arrival)))


@pytest.mark.parametrize(
    "make",
    [
        lambda: served(varying(lambda share: np.where(abs(share - 0.5) < 0.02, 150, 20), 300)),
        lambda: served(varying(lambda share: np.where(share > 0.97, 150, 20), 300)),
        lambda: served(varying(lambda share: 35 + 25 * np.sin(2 * np.pi * share), 300)),
        lambda: unlimited(varying(lambda share: 200 * share, 100), 5),
        lambda: unlimited(poisson(100, 2000), 30),
        lambda: closed_ramp(200, 300),
        lambda: closed_ramp(400, 200),
        lambda: trace(*queue(rate=49)),
    ],
    ids=["burst", "last burst", "wave", "ramp", "filling", "users", "many users", "busy"],
)
def test_what_is_not_overload(make):
    assert "overloaded" not in codes(measure(make()))


@pytest.mark.parametrize("departure_too", [False, True])
def test_one_stamp_from_1970(departure_too):
    arrival, departure = (times + 1.7e9 for times in queue())
    arrival[7] = 0
    if departure_too:
        departure[7] = 0.1
    result = measure(trace(arrival, departure, reading=Reading("csv", timezone="UTC")))
    assert "1970-01-01" in message(result, "stray-timestamps")
    assert result.measured.p50 < 0.1
