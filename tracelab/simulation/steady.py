"""The steady state of a model, estimated from one long run."""

import math
from dataclasses import replace

import numpy as np

from tracelab.arrays import Floats
from tracelab.errors import UsageError
from tracelab.simulation import single
from tracelab.simulation.sampling import Sampler
from tracelab.theory import Solution, Spec
from tracelab.theory.distribution import empirical
from tracelab.theory.results import Steady
from tracelab.theory.solver import assemble, with_percentiles

WARM_UP = 0.1
_FEWEST_SERVED = 200
_BATCHES, _STUDENT = 20, 2.093


def noise(values: Floats) -> float:
    """Half the width of the 95% interval of a run's mean, by batch means."""
    means = [batch.mean() for batch in np.array_split(values, min(_BATCHES, len(values)))]
    return _STUDENT * float(np.std(means)) / math.sqrt(_BATCHES - 1)


def estimate(spec: Spec, requests: int, draw: Sampler) -> Solution:
    run = single.run(spec, requests, draw)
    arrival, start, departure = run.passage
    entered, served = ~np.isnan(departure), ~np.isnan(start)
    counted = np.arange(requests) >= WARM_UP * requests
    since, until = float(arrival[counted][0]), float(arrival[-1])
    ins, outs = arrival[entered], np.sort(departure[entered])
    kept = counted & entered
    if (counted & served).sum() < _FEWEST_SERVED:
        raise UsageError(
            f"Next to nobody is served at this load, so a run of {spec.name} tells nothing: "
            "lower the load."
        )
    response = (departure - arrival)[kept]
    wait = (np.fmin(start, departure) - arrival)[kept]
    delay = np.maximum(response - (run.demand * served)[kept], 0.0)
    offered = spec.arrival_rate or (int(counted.sum()) - 1) / (until - since)
    blocking = 1 - float(entered[counted].mean())
    abandonment = float((entered & ~served)[counted].mean())
    admitted = offered * (1 - blocking)
    found = np.cumsum(entered) - entered - np.searchsorted(outs, arrival, side="right")
    in_order = spec.discipline == "fcfs"
    steady = Steady(
        method=f"simulation of {requests:,} requests",
        approximate=True,
        offered=offered,
        admitted=admitted,
        throughput=admitted - offered * abandonment,
        Lq=admitted * float(delay.mean()),
        blocking=blocking,
        abandonment=abandonment,
        wait_probability=float((wait > 0).mean()) if in_order else None,
        states=_time_shares(ins, outs, since, until),
        seen=np.bincount(np.maximum(found[counted], 0)) / counted.sum(),
        wait=empirical(wait) if in_order else None,
        response=empirical(response),
    )
    solution = with_percentiles(assemble(spec, steady))
    mean, half = solution.W or 0.0, noise(response)
    notes = solution.notes
    if {spec.service_cv, spec.arrival_cv} - {0, 1}:
        notes += (f"General times are drawn from a {draw.distribution} distribution.",)
    if half > 0.05 * mean:
        notes += (f"The run settles slowly: W is uncertain by {half / mean:.0%} or more.",)
    return replace(solution, W_interval=(max(mean - half, 0.0), mean + half), notes=notes)


def _time_shares(ins: Floats, outs: Floats, since: float, until: float) -> Floats:
    times = np.concatenate([ins, outs])
    order = np.argsort(times, kind="stable")
    inside = np.cumsum(np.where(order < len(ins), 1, -1))
    lengths = np.diff(np.clip(times[order], since, until), append=until)
    return np.asarray(np.bincount(inside, weights=lengths) / lengths.sum())
