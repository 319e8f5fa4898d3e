import numpy as np
import polars as pl
import pytest
from measure.traces import SECOND, Pieces, codes, poisson, queue, serve, trace

from tracelab.errors import InputError, UsageError
from tracelab.measure import NEVER, batch_means, distribution, measure, stages
from tracelab.measure.results import Counts
from tracelab.trace import Trace


def test_three_requests_worked_by_hand():
    measured = measure(trace([0, 1, 8], [4, 6, 10], start=[0, 4, 8])).measured
    assert (measured.window, measured.arrival_rate, measured.L) == (10, 0.3, 1.1)
    assert (measured.W, measured.p50, measured.p95) == pytest.approx((11 / 3, 4, 4.9))
    assert measured.time_in_state == (2, 5, 3)
    assert (measured.Lq, measured.Wq, measured.service_time) == pytest.approx((0.3, 1, 8 / 3))
    assert measured.starts == "logged"


def test_departures_go_first_at_a_tie():
    measured = measure(trace([0, 1, 1, 2], [1, 1, 2, 3])).measured
    assert (measured.max_in_system, measured.time_in_state) == (1, (0, 3))


def test_abandoned_wait_in_line_rejected_never_enter_and_unfinished_stay():
    outcome = ["abandoned", "error", "unfinished", "rejected"]
    result = measure(
        trace([0, 1, 6, 2], [5, 8, None, 3], start=[None, 2, 7, None], outcome=outcome)
    )
    assert result.counts == Counts(requests=2, rejected=1, abandoned=1, unfinished=1, errors=1)
    measured = result.measured
    assert (measured.L, measured.W, measured.arrival_rate) == (14 / 8, 6, 3 / 8)
    assert (measured.Lq, measured.Wq, measured.service_time) == pytest.approx((7 / 8, 7 / 3, 6))


def test_a_cut_window_counts_arrivals_in_it_and_averages_those_that_left_in_it():
    result = measure(trace([0, 1, 8], [4, 6, 10]), since=2 * SECOND, until=9 * SECOND)
    measured = result.measured
    assert (measured.arrival_rate, measured.throughput, measured.W) == (1 / 7, 2 / 7, 4.5)
    assert measured.time_in_state == (2, 3, 2)


def test_a_window_never_reaches_past_the_log():
    log = trace([0, 1, 8], [4, 6, 10])
    assert measure(log, since=-SECOND, until=10**30) == measure(log)


@pytest.mark.parametrize(
    ("window", "cause"),
    [
        ({"since": 11 * SECOND}, "after the end"),
        ({"until": -1}, "before the start"),
        ({"since": 5, "until": 5}, "earlier than"),
    ],
)
def test_a_window_outside_the_log_is_refused(window, cause):
    with pytest.raises(UsageError, match=cause):
        measure(trace([0, 1, 8], [4, 6, 10]), **window)


def test_percentiles_of_a_large_log_are_exact():
    log = trace(*queue(count=30_000))
    measured = measure(Pieces(log, 5000)).measured
    response = (log.frame["departure"] - log.frame["arrival"]).to_numpy()
    expected = np.quantile(response, [0.5, 0.95, 0.99]) / SECOND
    assert (measured.p50, measured.p95, measured.p99) == pytest.approx(expected, rel=1e-13)
    assert measured.percentile_error == 0


def test_percentiles_state_their_bound_where_memory_would_not_do(monkeypatch):
    arrival, departure = queue()
    monkeypatch.setattr(distribution, "MOST_VALUES", 0)
    measured = measure(trace(arrival, departure)).measured
    assert 0 < measured.percentile_error < 0.001
    assert measured.p99 == pytest.approx(
        np.quantile(departure - arrival, 0.99), measured.percentile_error
    )


def test_periods_add_up_and_convergence_ends_at_the_whole():
    result = measure(trace(*queue()))
    assert len(result.periods) == 120
    assert sum(period.requests for period in result.periods) == 10_000
    assert np.mean([period.L for period in result.periods]) == pytest.approx(result.measured.L)
    assert (result.convergence[-1].L, result.convergence[-1].W) == (
        result.measured.L,
        result.measured.W,
    )


def test_the_peak_is_where_the_load_was():
    arrival = np.sort(np.concatenate([poisson(10, 10_000), 600 + poisson(20, 2000, seed=1)]))
    peak = measure(trace(arrival, arrival + 0.1)).peak
    assert 595 < peak.offset < peak.offset + peak.length < 705
    assert peak.arrival_rate == pytest.approx(30, rel=0.1)


def test_each_group_is_measured_as_if_alone_and_the_small_ones_are_pooled():
    arrival, departure = queue(count=3000)
    names = [None if n % 2 else f"path {n % 60}" for n in range(3000)]
    result = measure(trace(arrival, departure, **{"class": names}), by="class")
    assert len(result.groups) == 21
    assert (result.groups[0].name, result.groups[-1].name) == ("(none)", "(other)")
    assert sum(group.requests for group in result.groups) == 3000
    assert sum(group.measured.L for group in result.groups) == pytest.approx(result.measured.L)
    alone = measure(trace(arrival[1::2], departure[1::2])).measured
    assert result.groups[0].measured.p99 == alone.p99
    assert result.groups[0].measured.time_in_state[1:] == alone.time_in_state[1:]


def test_intervals_hold_the_truth_of_an_autocorrelated_queue():
    truth = {"arrival_rate": 35, "L": 0.7 / 0.3, "W": 1 / 15, "p99": np.log(100) / 15}
    held = dict.fromkeys(truth, 0)
    for seed in range(40):
        measured = measure(trace(*queue(rate=35, seed=seed))).measured
        for name, value in truth.items():
            low, high = getattr(measured, f"{name}_interval")
            held[name] += low <= value <= (high or np.inf)
        assert measured.W_interval[1] < 2 * measured.W_interval[0]
    assert sum(held.values()) >= 0.88 * 4 * 40
    assert min(held.values()) >= 30


def test_batch_means_needs_a_few_values_and_takes_weights():
    assert batch_means([1, 2, 3]) is None
    assert batch_means([2, 4, 6, 8, 10], [1, 2, 3, 4, 5]) == pytest.approx((2, 2))


def test_stages_from_recovered_starts():
    arrival = poisson(100, 5000)
    start, departure = serve(arrival, 0.02, servers=3)
    times = [(time * SECOND).astype(np.int64) for time in (arrival, start, departure)]
    found = stages(*times, servers=3)
    assert found.Wq == pytest.approx((start - arrival).mean())
    assert found.busy_servers == pytest.approx(2, rel=0.05)
    assert [check.verdict for check in found.checks] == ["holds", "holds"]
    assert stages(*times, servers=1).checks[1].verdict == "violated"
    assert stages(np.array([0, 0]), np.array([0, NEVER]), np.array([4, 2])).Lq == 0.5


def test_a_start_column_that_is_mostly_empty_gives_no_line():
    assert measure(trace([0, 1, 8], [4, 6, 10], start=[None, None, 9])).measured.Lq is None


def test_one_row():
    result = measure(trace([5], [7]))
    assert (result.measured.L, result.measured.W, result.measured.W_interval) == (1, 2, None)
    assert codes(result) == {"short-log"}


def test_a_window_of_no_length():
    result = measure(trace([5, 5], [5, 5]))
    assert (result.measured.L, result.measured.arrival_rate, result.measured.W) == (None, None, 0)
    assert result.periods == ()


def test_all_rejected():
    result = measure(trace([0, 4], [0, 4], outcome=["rejected"] * 2))
    assert (result.counts.rejected, result.measured.L, result.measured.W) == (2, 0, None)


def test_no_request_ever_left():
    result = measure(trace([0, 4], [None, None]))
    assert (result.measured.L, result.measured.W, result.little.lambda_W) == (1, None, None)


def test_zero_durations():
    measured = measure(trace(poisson(10, 5000), poisson(10, 5000))).measured
    assert (measured.L, measured.p99, measured.max_in_system) == (0, 0, 0)


def test_a_huge_backlog_is_pooled_and_L_stays_exact():
    arrival = np.arange(30_000.0)
    result = measure(trace(arrival, arrival + 30_000))
    assert len(result.measured.time_in_state) == 10_001
    assert sum(result.measured.time_in_state) == result.measured.window
    assert (result.measured.L, result.measured.max_in_system) == (30_000**2 / 59_999, 30_000)
    assert "states-pooled" in codes(result)


def test_sums_past_64_bits():
    assert measure(trace([0] * 100, [1.7e9] * 100)).measured.W == 1.7e9


def test_no_rows_and_impossible_times_are_refused():
    log = trace([0], [1])
    with pytest.raises(InputError, match="no requests"):
        measure(Trace(log.frame.clear(), log.reading))
    with pytest.raises(InputError, match="146 years"):
        measure(Trace(log.frame.with_columns(departure=pl.lit(2**62 + 1)), log.reading))
