import numpy as np
import polars as pl
import pytest

from tracelab.network.linked import is_linked, servers_by_order
from tracelab.simulation.replay import fcfs, shared

COUNT = 8000


def second_station(before, servers, link, cv=1.0, serve=fcfs):
    """Behind a station of `before` servers, with a share `link` of each demand in common."""
    rng = np.random.default_rng(0)
    size, own = rng.gamma(cv**-2, cv**2, (2, COUNT))
    one = fcfs(np.cumsum(rng.exponential(1.25, COUNT)), before * size, before)
    order = np.argsort(one.departure)
    demand = 0.9 * servers * (link * size + (1 - link) * own)
    two = serve(one.departure[order], demand[order], servers)
    stay = (one.departure - one.arrival)[order]
    times = {"arrival": two.arrival, "departure": two.departure, "before": stay}
    return (pl.DataFrame(times) * 1e9).cast(pl.Int64)


@pytest.mark.parametrize(("before", "servers"), [(1, 1), (1, 3), (4, 4)])
def test_the_order_of_departures_gives_the_servers(before, servers):
    served = second_station(before, servers, link=0.5)
    assert is_linked(served)
    assert servers_by_order(served) == servers


def test_independent_demands_are_not_linked():
    assert not is_linked(second_station(1, 3, link=0))


def test_the_order_is_not_believed_where_it_shows_no_sharp_limit():
    def cores(arrival, demand, count):
        return shared(arrival, demand, np.ones(count))

    assert servers_by_order(second_station(4, 2, link=1, serve=cores)) is None
    assert servers_by_order(second_station(4, 24, link=1, cv=0.2)) is None
