"""Given the same times, Ciw must give the same trace, request by request."""

import ciw
import numpy as np
import pytest

from tracelab import simulation
from tracelab.simulation import engine, single
from tracelab.simulation.sampling import sampler
from tracelab.theory import Spec

COUNT = 600


class Given(ciw.dists.Distribution):
    """The time that belongs to each customer."""

    def __init__(self, times):
        self.times = times

    def sample(self, t=None, ind=None):
        return self.times[ind.id_number - 1]


def gaps(arrival):
    return ciw.dists.Sequential([*np.diff(arrival, prepend=0).tolist(), float("inf")])


def ciw_records(network, **options):
    run = ciw.Simulation(network, **options)
    run.simulate_until_max_time(1e9)
    return sorted(run.get_all_records(), key=lambda record: (record.id_number, record.arrival_date))


@pytest.mark.parametrize("capacity", [None, 5])
@pytest.mark.parametrize("cv", [0, 1, 2])
def test_first_come_first_served(capacity, cv):
    spec = Spec(service_time=1, arrival_rate=2.7, servers=3, service_cv=cv, capacity=capacity)
    run = single.run(spec, COUNT, sampler(3, "lognormal"))
    network = ciw.create_network(
        arrival_distributions=[gaps(run.passage.arrival)],
        service_distributions=[Given(run.demand)],
        number_of_servers=[3],
        queue_capacities=[capacity - 3 if capacity else float("inf")],
    )
    frame = simulation.simulate(spec, COUNT, 3, "lognormal").frame
    records = ciw_records(network)
    assert frame["departure"].to_numpy() / 1e9 == pytest.approx([r.exit_date for r in records])
    assert list(frame["outcome"] == "rejected") == [r.record_type == "rejection" for r in records]


def visits_to_one_station(rng):
    visits = engine.new_visits(COUNT)
    visits["demand"] = rng.gamma(0.5, 2, COUNT)
    return visits, np.cumsum(rng.exponential(0.55, COUNT))


def test_balking_and_reneging():
    rng = np.random.default_rng(4)
    visits, arrival = visits_to_one_station(rng)
    visits["patience"], visits["room"] = rng.exponential(2, COUNT), rng.integers(2, 7, COUNT)
    room = visits["room"].tolist()
    network = ciw.create_network(
        arrival_distributions=[gaps(arrival)],
        service_distributions=[Given(visits["demand"].tolist())],
        reneging_time_distributions=[Given(visits["patience"].tolist())],
        baulking_functions=[lambda n, next_ind, **_: float(n >= room[next_ind.id_number - 1])],
        number_of_servers=[2],
    )
    engine.run(visits, arrival, [engine.Service(2)])
    records = ciw_records(network)
    assert {record.record_type for record in records} == {"service", "baulk", "renege"}
    assert np.fmax(visits["departure"], arrival) == pytest.approx([r.exit_date for r in records])


def test_processor_sharing():
    visits, arrival = visits_to_one_station(np.random.default_rng(5))
    network = ciw.create_network(
        arrival_distributions=[gaps(arrival)],
        service_distributions=[Given(visits["demand"].tolist())],
        number_of_servers=[4],
        ps_thresholds=[2],
    )
    engine.run(visits, arrival, [engine.Service(4, np.ones(2))])
    records = ciw_records(network, node_class=ciw.PSNode)
    assert visits["departure"] == pytest.approx([record.exit_date for record in records])


def test_a_network_with_feedback():
    ciw.seed(6)
    network = ciw.create_network(
        arrival_distributions=[gaps(sampler(6).arrivals(1, 1, COUNT)), None],
        service_distributions=[ciw.dists.Gamma(0.5, 2), ciw.dists.Uniform(0.1, 1.1)],
        routing=[[0.1, 0.6], [0.5, 0.0]],
        number_of_servers=[2, 1],
    )
    records = ciw_records(network)
    ids = np.array([record.id_number for record in records])
    visits = engine.new_visits(len(records))
    visits["station"] = [record.node - 1 for record in records]
    visits["demand"] = [record.service_time for record in records]
    visits["last"] = np.diff(ids, append=0) != 0
    arrival = np.array([record.arrival_date for record in records])[np.diff(ids, prepend=0) != 0]
    engine.run(visits, arrival, [engine.Service(2), engine.Service(1)])
    assert visits["departure"] == pytest.approx([record.exit_date for record in records])
