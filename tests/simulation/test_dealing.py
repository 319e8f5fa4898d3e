import numpy as np
import pytest

from tracelab.simulation import engine


def lines_and_departures(dealing):
    visits = engine.new_visits(4)
    visits["demand"] = [10, 1, 1, 1]
    engine.run(visits, np.array([0, 0.1, 0.2, 0.3]), [engine.Service(1, None, 2, dealing)])
    return visits["station"].tolist(), pytest.approx(visits["departure"].tolist())


def test_round_robin_ignores_the_lines():
    assert lines_and_departures("round-robin") == ([1, 0, 1, 0], [10, 1.1, 11, 2.1])


def test_who_joins_the_shortest_line_stays_there():
    assert lines_and_departures("shortest") == ([0, 1, 0, 1], [10, 1.1, 11, 2.1])


def test_a_jockey_moves_to_the_line_that_empties():
    assert lines_and_departures("jockeying") == ([0, 1, 1, 1], [10, 1.1, 3.1, 2.1])
