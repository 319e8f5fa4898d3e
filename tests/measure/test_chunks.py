"""However a log is divided, ordered or stored, the answer is the same."""

import errno
import tempfile
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from measure.traces import SECOND, Pieces, poisson, queue, serve, trace

from tracelab.errors import OutputError
from tracelab.measure import blocks, measure, measurement, store, table
from tracelab.trace import Trace

OUTCOMES = ["completed"] * 4 + ["error", "rejected", "abandoned", "unfinished"]
ROWS = st.tuples(
    st.integers(0, 40),
    st.integers(0, 3),
    st.sampled_from([0, 1, 2, 5, 60]),
    st.sampled_from(OUTCOMES),
    st.sampled_from(["a", "b", None]),
    st.integers(0, 5),
)


def from_rows(rows):
    arrival, wait, service, outcome, group, gauge = map(np.array, zip(*rows, strict=True))
    return trace(
        arrival,
        np.where(outcome == "unfinished", np.nan, arrival + wait + service),
        start=np.where(outcome == "abandoned", np.nan, arrival + wait),
        outcome=outcome,
        group=pl.Series(group.tolist(), dtype=pl.String),
        gauge=gauge.astype(float),
    )


@settings(max_examples=100)
@given(st.lists(ROWS, max_size=60), st.integers(1, 25), st.integers(-5, 20), st.integers(21, 200))
def test_pieces_equal_the_whole_and_both_equal_brute_force(rows, size, since, until):
    log = from_rows([*rows, (0, 0, 110, "completed", "a", 0)])  # one spans the whole log
    window = {"since": since * SECOND, "until": until * SECOND}
    whole = measure(log, **window)
    with (
        patch.object(table, "PAGE", 2),
        patch.object(measurement, "SPAN_EVENTS", 4096),
        patch.object(store, "MEMORY", 300),
    ):
        assert measure(Pieces(log, size), **window) == whole

    stays = log.frame.filter(pl.col("outcome") != "rejected").select("arrival", "departure").rows()
    inside = [
        sum(a <= time and (d is None or time < d) for a, d in stays)
        for time in range(whole.since, whole.until, SECOND)
    ]
    assert np.trim_zeros(list(whole.measured.time_in_state), "b") == np.bincount(inside).tolist()
    assert np.mean(inside) == pytest.approx(whole.measured.L)
    left = [(d - a) / SECOND for a, d in stays if d is not None and whole.since <= d <= whole.until]
    assert whole.counts.requests == len(left)
    assert whole.measured.p95 == (pytest.approx(np.quantile(left, 0.95)) if left else None)


@pytest.mark.parametrize("order", ["arrival", "departure", "shuffled", "hosts"])
@pytest.mark.parametrize("jitter", [0, 1], ids=["µs", "ns"])
def test_a_large_log_in_any_order(order, jitter, monkeypatch):
    arrival = poisson(400, 40_000)
    start, departure = serve(arrival, 0.02, servers=10)
    departure[0] = departure.max()
    log = trace(arrival + 1.7e9, departure + 1.7e9, start=start + 1.7e9)
    row = pl.int_range(pl.len())
    log = replace(
        log, frame=log.frame.with_columns(pl.col("departure") + (row % 997 == 0) * jitter)
    )
    whole = measure(log)
    response = log.frame["departure"] - log.frame["arrival"]
    assert response.sum() / (whole.until - whole.since) == whole.measured.L

    key = {"shuffled": row.hash(), "hosts": row % 3}.get(order, order)
    monkeypatch.setattr(measurement, "SPAN_EVENTS", 1024)
    monkeypatch.setattr(store, "MEMORY", 300_000)
    monkeypatch.setattr(store, "_SLAB", 100_000)
    assert (
        measure(Pieces(Trace(log.frame.sort(key, maintain_order=True), log.reading), 11_000))
        == whole
    )


def test_spilling_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MEMORY", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    seen = []
    measure(Pieces(trace(*queue()), 2000), progress=lambda *_: seen.extend(tmp_path.iterdir()))
    assert not seen


def test_a_full_disk_is_a_clear_error(monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(store, "MEMORY", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(OutputError, match=r"No space left.*TMPDIR"):
        measure(trace([0], [1]))


def test_progress_reaches_the_end():
    calls = []
    measure(Pieces(trace(*queue()), 1000), progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[-1] == (10_000, 1.0)


def test_a_small_log_is_one_block_with_its_rejected_rows():
    log = trace([0, 1, 2], [3, 1, 4], outcome=["completed", "rejected", "completed"])
    (block,) = blocks(log, measure(log), 10)
    assert block.frame.equals(log.frame)


def test_blocks_are_contiguous_within_the_limit_and_hold_the_peak():
    arrival = np.sort(np.concatenate([poisson(100, 200_000), 300 + poisson(100, 9000, seed=1)]))
    whole = trace(arrival, arrival + 0.1)
    log = Pieces(whole, 8000)
    found = [block.frame["arrival"] for block in blocks(log, measure(log), 40_000)]
    assert len(found) == 4
    assert 36_000 < sum(map(len, found)) <= 40_000
    for times in found:
        assert len(times) == whole.frame["arrival"].is_between(times.min(), times.max()).sum()
    assert any(times.min() < 345 * SECOND < times.max() for times in found)


def test_a_window_without_arrivals_gives_one_empty_block():
    log = trace([0], [10])
    (block,) = blocks(log, measure(log, since=SECOND), 10)
    assert block.frame.is_empty()
