"""The compiled kernels against plain reference queues, and recovery as their inverse."""

import numpy as np
import pytest
import queues
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tracelab.fit.structure import Stays, Structure, recover
from tracelab.simulation import replay

seeds, counts = st.integers(0, 10_000), st.integers(1, 6)


def traffic(seed, servers):
    rng = np.random.default_rng(seed)
    return queues.poisson(rng, 0.95 * servers, 200), queues.gamma(rng, 1, 1.5, 200) + 1e-3, rng


@given(seeds, counts, st.none() | st.integers(6, 9), st.booleans())
def test_first_come_first_served(seed, servers, capacity, impatient):
    arrival, demand, rng = traffic(seed, servers)
    patience = rng.exponential(1, 200) if impatient else None
    expected = queues.fcfs(arrival, demand, servers, capacity or np.inf, patience)
    assert_allclose(replay.fcfs(arrival, demand, servers, capacity, patience)[1:], expected)


@given(seeds, counts)
def test_processor_sharing(seed, cores):
    arrival, demand, _ = traffic(seed, cores)
    departure = replay.shared(arrival, demand, np.ones(cores)).departure
    assert_allclose(departure, queues.sharing(arrival, demand, cores))


def test_a_server_who_goes_off_duty_finishes_first():
    passage = replay.fcfs(np.arange(4.0), np.array([5.0, 6, 1, 1]), np.array([2, 2, 1, 2]))
    assert passage.start.tolist() == [0, 1, 7, 7]


def test_two_users_share_one_server():
    passage = replay.closed(2, np.ones(4), np.full(4, 3.0), np.ones(1), 1)
    assert passage.arrival.tolist() == [1, 1, 5, 8]
    assert passage.departure.tolist() == [4, 7, 10, 13]


@given(seeds, counts)
def test_users_before_one_line_are_a_closed_queue(seed, servers):
    think, demand = np.ones(200), traffic(seed, servers)[1]
    expected = queues.closed(think, demand, 8, servers)[1]
    assert_allclose(replay.closed_lines(8, think, demand, None, 1, servers).departure, expected)


def test_a_request_joins_the_line_with_fewest_inside():
    line = replay.shortest_line(np.arange(4.0), np.array([9.0, 0.5, 0.5, 0.5]), 2, 1)
    assert line[0] not in line[1:]


@given(seeds, counts)
@pytest.mark.parametrize("discipline", ["fcfs", "ps"])
def test_recovery_gives_back_the_demands(discipline, seed, servers):
    arrival, demand, _ = traffic(seed, servers)
    if discipline == "ps":
        departure = queues.sharing(arrival, demand, servers)
    else:
        departure = queues.fcfs(arrival, demand, servers)[1]
    recovered = recover(Stays(arrival, departure + 0.25), Structure(servers, discipline, 0.25))
    assert_allclose(recovered.demand, demand, atol=1e-9)
