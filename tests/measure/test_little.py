import numpy as np
import pytest
from measure.traces import SECOND, poisson, queue, serve, trace

from tracelab.measure import measure
from tracelab.trace import Reading


def others_inside(arrival, departure):
    return (np.arange(len(arrival)) - np.sort(departure).searchsorted(arrival)).astype(float)


def verdicts(little):
    return {check.subject: check.verdict for check in little.checks}


def test_a_whole_log_is_called_an_identity():
    arrival = poisson(30, 10_000)
    start, departure = serve(arrival, 0.02)
    little = measure(trace(arrival, departure, start=start)).little
    assert (little.verdict, little.identity, little.gap) == ("holds", True, 0)
    assert "proves nothing" in little.message
    assert verdicts(little) == dict.fromkeys(["system", "line", "servers", "windows"], "holds")


def test_the_edge_effect_has_its_exact_size():
    little = measure(trace([0, 1, 8], [4, 6, 10]), since=2 * SECOND, until=9 * SECOND).little
    # 1 s of the last request is inside, 3 s of the others are before, and one more left than came.
    assert little.edge_effect == pytest.approx((1 - 3 + 4.5) / 7)
    assert (little.verdict, little.identity) == ("edge-effects", False)


@pytest.mark.parametrize("share", [0.001, 0.01, 0.3])
def test_lost_departures_violate_it(share):
    arrival, departure = queue()
    departure[np.random.default_rng(0).random(len(arrival)) < share] = np.nan
    result = measure(trace(arrival, departure))
    assert result.little.verdict == "violated"
    assert "lost" in result.little.message
    assert "overloaded" not in {caveat.code for caveat in result.caveats}


def test_lost_departures_are_found_beside_one_very_long_request():
    arrival, departure = queue()
    departure[0] = departure.max()
    departure[50::100] = np.nan
    assert measure(trace(arrival, departure)).little.verdict == "violated"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["queue", "heavy tail", "overload", "stall"])
def test_requests_still_running_at_the_end_are_an_edge_effect(kind, seed):
    arrival, departure = queue(rate=80 if kind == "overload" else 45, count=3000, seed=seed)
    if kind == "heavy tail":
        departure = arrival + np.random.default_rng(seed).lognormal(-2, 2, len(arrival))
    departure[departure > arrival[-1] - 10 * (kind == "stall")] = np.nan
    little = measure(trace(arrival, departure)).little
    assert little.verdict == "edge-effects"
    assert little.edge_effect == pytest.approx(little.L - little.lambda_W)


@pytest.mark.parametrize(("itself", "words"), [(0, "does not count"), (1, "which counts")])
def test_a_gauge_holds_with_either_convention_and_says_which(itself, words):
    arrival, departure = queue()
    little = measure(
        trace(arrival, departure, gauge=others_inside(arrival, departure) + itself)
    ).little
    assert (little.verdict, little.identity) == ("holds", False)
    assert words in little.message


@pytest.mark.parametrize("step", [1e-6, 1e-3, 1])
@pytest.mark.parametrize("bursts", [False, True])
def test_a_gauge_holds_under_bursts_and_rounding(step, bursts):
    arrival = poisson(100, 10_000)
    if bursts:
        arrival = np.sort(np.repeat(poisson(5, 500), 20) + arrival % 0.002)
    departure = serve(arrival, 0.004, servers=2)[1]
    stamp, duration = np.floor(departure / step) * step, (departure - arrival).round(3)
    gauge = others_inside(arrival, departure)
    log = trace(stamp - duration, stamp, gauge=gauge, reading=Reading("nginx", resolution=step))
    assert measure(log).little.verdict == "holds"


@pytest.mark.parametrize("rate", [3, 33.3, 45])
@pytest.mark.parametrize("itself", [0, 1])
@pytest.mark.parametrize("kept", [0.5, 0.8])
def test_a_gauge_exposes_a_sampled_log(rate, itself, kept):
    arrival, departure = queue(rate, 30_000)
    gauge = others_inside(arrival, departure) + itself
    rows = np.random.default_rng(0).random(len(arrival)) < kept
    little = measure(trace(arrival[rows], departure[rows], gauge=gauge[rows])).little
    assert little.verdict == "violated"
    assert "sampled" in little.message


@pytest.mark.parametrize(("factor", "words"), [(1000, "smaller unit"), (0.001, "larger unit")])
def test_a_gauge_exposes_a_wrong_unit(factor, words):
    arrival, departure = queue()
    gauge = others_inside(arrival, departure)
    little = measure(trace(arrival, arrival + (departure - arrival) * factor, gauge=gauge)).little
    assert little.verdict == "violated"
    assert words in little.message
