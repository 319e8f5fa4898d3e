"""The figures of a measurement that need the servers: Lq, Wq, service time and utilisation."""

from dataclasses import replace

import numpy as np

from tracelab.arrays import Floats
from tracelab.fit.identify import Identified
from tracelab.fit.sample import Sample, is_coarse
from tracelab.fit.staffing import Duty
from tracelab.fit.structure import starts
from tracelab.measure import NEVER, stages, with_checks, within_servers
from tracelab.measure.results import LittleCheck, Measurement, Verdict
from tracelab.measure.stages import relative_gap
from tracelab.units import NANOSECONDS, format_number


def with_model(measurement: Measurement, found: Identified) -> Measurement:
    system, measured = found.system, measurement.measured
    known = found.servers_range[1] is not None or bool(system.structure.contention)
    total = system.servers_worth * system.lines.count if known else None
    if found.source == "logged":
        measurement = _with_logged(measurement, total)
    elif found.servers:
        sample = found.servers.sample
        stays = sample.served.stays
        wait = stays.departure - stays.arrival - found.servers.demand - system.structure.outside
        measurement = _with_waits(measurement, sample, wait, found.servers.demand, total)
    elif measured.W is not None and measured.throughput is not None:
        Wq = max(measured.W - system.service_time, 0.0)
        measured = replace(
            measured,
            Wq=Wq,
            Lq=Wq * measured.throughput,
            service_time=system.service_time,
            utilization=total and min(measured.throughput * system.service_time / total, 1.0),
            starts="recovered",
        )
        measurement = replace(measurement, measured=measured)
    if system.structure.servers == system.lines.count == 1 and known and found.servers:
        plain = not (system.structure.outside or system.staffing or len(system.bypass))
        measurement = _with_one_server(measurement) if plain else measurement
    return _with_users(measurement, found)


def without_model(measurement: Measurement, sample: Sample, servers: int | None) -> Measurement:
    """What logged starts or a stated count still give."""
    served = sample.served
    if not len(served) or not measurement.measured.window:
        return measurement
    if measurement.measured.starts == "logged" and sample.has("start"):
        return _with_logged(measurement, servers or Duty(sample).servers)
    if servers is None or is_coarse(sample.step, float(served.response.mean())):
        return measurement
    start = starts(served["arrival"], np.sort(served["departure"]), servers)
    wait = start - served["arrival"]
    return _with_waits(measurement, sample, wait, served["departure"] - start, servers)


def _with_logged(measurement: Measurement, servers: float | None) -> Measurement:
    busy = [check for check in measurement.little.checks if check.subject == "servers"]
    if not (servers and busy):
        return measurement
    checked = within_servers(busy[0], int(np.ceil(servers)))
    return replace(
        measurement,
        measured=replace(measurement.measured, utilization=min(busy[0].L / servers, 1.0)),
        little=with_checks(measurement.little, [checked]),
    )


def _with_waits(
    measurement: Measurement, sample: Sample, wait: Floats, demand: Floats, servers: float | None
) -> Measurement:
    """Each request as a wait and then its demand; one that gave up is all wait."""
    gave_up, arrival = sample.ending("abandoned"), sample.served["arrival"]
    start = arrival + wait.clip(0)
    came, began, went = (
        (np.concatenate(times) * NANOSECONDS).astype(np.int64)
        for times in (
            (arrival, gave_up["arrival"]),
            (start, gave_up["arrival"]),
            (start + demand.clip(0), gave_up["departure"]),
        )
    )
    began[len(arrival) :] = NEVER
    parts = stages(came, began, went)
    measured = measurement.measured
    if parts.Lq is None or parts.busy_servers is None or not measured.throughput:
        return measurement
    # Blocks stand for the whole log: their means hold, and its own rate gives the counts.
    scale = 1.0
    if len(sample) < 0.5 * measurement.counts.requests:
        scale = measured.throughput * np.ptp(arrival) / len(came)
    measured = replace(
        measured,
        Lq=parts.Lq * scale,
        Wq=parts.Wq,
        service_time=float(demand.mean()),
        utilization=servers and min(parts.busy_servers * scale / servers, 1.0),
        starts="recovered",
    )
    little = with_checks(measurement.little, parts.checks)
    return replace(measurement, measured=measured, little=little)


def _with_one_server(measurement: Measurement) -> Measurement:
    """It is busy whenever anyone is inside."""
    measured = measurement.measured
    if measurement.counts.unfinished:
        return measurement
    busy = 1 - measured.time_in_state[0] / measured.window
    return replace(measurement, measured=replace(measured, utilization=busy))


def _with_users(measurement: Measurement, found: Identified) -> Measurement:
    """N = X(R + Z), which fails if users came and went."""
    population, entered = found.system.population, found.sample.entered
    if not (population and population.named):
        return measurement
    cycle = float(entered.response.mean() + population.think.mean())
    implied = len(entered) / float(np.ptp(entered["arrival"])) * cycle
    gap = relative_gap(population.users, implied)
    message = f"X(R + Z) = {format_number(implied)} for {population.users:,} users."
    if gap >= 0.02:
        message += " Some joined late, left early or paused."
    verdict: Verdict = "holds" if gap < 0.02 else "edge-effects"
    check = LittleCheck("users", population.users, implied, gap, verdict, message)
    return replace(measurement, little=with_checks(measurement.little, [check]))
