from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tracelab import simulation, theory
from tracelab.errors import UsageError
from tracelab.simulation.sampling import sampler
from tracelab.simulation.steady import estimate
from tracelab.theory import Spec

USERS = {"arrival_rate": None, "users": 20, "think_time": 7.0}


def model(**options):
    return Spec(**{"service_time": 1.0, "arrival_rate": 2.0, "servers": 3} | options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"capacity": 5},
        {"capacity": 3, "service_cv": 2},
        {"patience": 2, "servers": 2},
        {"balking": 0.2, "servers": 2},
        {"servers": None, "service_cv": 2},
        {"servers": 1, "lines": 3, "service_cv": 0.5},
        {"servers": 1, "lines": 3, "service_cv": 0},
        {"servers": 1, "lines": 3, "jockeying": True},
        {"servers": 1, "lines": 2, "jockeying": True, "capacity": 3, "patience": 2},
        {"discipline": "ps"},
        {"discipline": "ps", "servers": 1, "lines": 3, "service_cv": 0.3},
        USERS,
        USERS | {"capacity": 6, "patience": 2},
        USERS | {"discipline": "ps", "service_cv": 2, "arrival_cv": 0.5},
    ],
    ids=str,
)
def test_simulation_and_exact_formula_agree(options):
    exact, run = theory.solve(model(**options)), estimate(model(**options), 300_000, sampler(0))
    assert not exact.approximate
    for key in ("W", "L", "Wq", "throughput", "loss", "wait_probability", "p50", "p99", "wait_p95"):
        if getattr(exact, key) is not None:
            assert getattr(run, key) == pytest.approx(getattr(exact, key), rel=0.05, abs=1e-6), key
    for key in ("state_probabilities", "arrival_probabilities"):
        assert getattr(run, key)[:4] == pytest.approx(getattr(exact, key)[:4], abs=0.006), key


@pytest.mark.parametrize("distribution", ["gamma", "lognormal"])
def test_times_have_their_mean_and_spread(distribution):
    times = sampler(0, distribution).times(3.0, 0.7, 200_000)
    assert (times.mean(), times.std()) == pytest.approx((3.0, 2.1), rel=0.01)
    skew = ((times - 3) ** 3).mean() / 2.1**3
    assert skew == pytest.approx(1.4 if distribution == "gamma" else 3 * 0.7 + 0.7**3, rel=0.1)


def test_solve_simulates_only_where_it_must():
    assert simulation.solve(model()) == theory.solve(model())
    run = simulation.solve(model(service_cv=0.999, capacity=5, **USERS), requests=200_000)
    assert "simulation" in run.method
    assert run.W_interval[0] < theory.solve(model(capacity=5, **USERS)).W < run.W_interval[1]


def test_a_run_adds_the_percentiles_that_a_formula_lacks():
    # Constant demands that share one core lightly are mostly alone.
    spec = model(servers=1, arrival_rate=0.1, discipline="ps", service_cv=0)
    solution = simulation.solve(spec, requests=20_000)
    assert (solution.W, solution.p50) == pytest.approx((1 / 0.9, 1))


def test_a_run_that_serves_nobody_is_refused():
    with pytest.raises(UsageError, match="nobody is served"):
        simulation.solve(model(arrival_rate=1e9, capacity=5, service_cv=0), requests=20_000)


def test_a_seed_fixes_the_trace():
    first, again, other = (simulation.simulate(model(), 100, seed).frame for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_trace_names_outcomes_lines_and_users():
    spec = model(servers=1, lines=2, capacity=3, patience=1, **USERS)
    frame = simulation.simulate(spec, 5000).frame
    assert frame.height == 5000
    assert set(frame["outcome"]) == {"completed", "rejected", "abandoned"}
    assert (frame["start"].is_null() == (frame["outcome"] != "completed")).all()
    assert (frame["server"].n_unique(), frame["user"].n_unique()) == (2, 20)
    thinking = pl.col("arrival") - pl.col("departure").shift().over("user")
    thoughts = frame.select(thinking).to_series().drop_nulls() / 1e9
    assert thoughts.min() >= 0
    assert thoughts.mean() == pytest.approx(7, rel=0.05)


def test_an_unstable_model_still_has_a_trace():
    frame = simulation.simulate(replace(model(), arrival_rate=6.0), 20_000).frame
    assert np.ptp(frame["departure"].to_numpy()) / 1e9 == pytest.approx(20_000 / 3, rel=0.03)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"requests": 0}, "from 1"), ({"seed": -1}, "seed"), ({"distribution": "zipf"}, "gamma")],
)
def test_bad_options(options, cause):
    with pytest.raises(UsageError, match=cause):
        simulation.simulate(model(), **options)
