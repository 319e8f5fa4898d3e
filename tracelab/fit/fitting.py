"""Fit a log: identify its system, hold that against the log, and say what came of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tracelab.errors import Caveat, UsageError
from tracelab.fit import evidence, hours, recovered
from tracelab.fit.candidates import Observed, compare, kendall, observe
from tracelab.fit.caveats import caveats_on
from tracelab.fit.identify import Identified, Unidentified, identify
from tracelab.fit.performance import Performance, perform
from tracelab.fit.results import Candidate, Model, NoModel
from tracelab.fit.sample import Sample, sample_of
from tracelab.fit.scores import CHANCE
from tracelab.fit.staffing import Duty
from tracelab.fit.system import System
from tracelab.measure.results import Measured, Measurement
from tracelab.trace import Trace

_MOST_STATES = 1000
_NEXT = (
    "Fit one kind of request or one backend at a time with --where, or a steady stretch with "
    "--since and --until. For a load test, give --users. Logging when service starts helps most."
)


@dataclass(frozen=True, eq=False)
class Fit:
    measurement: Measurement
    """With the figures that need the servers filled in."""
    model: Model | None = None
    no_model: NoModel | None = None
    caveats: tuple[Caveat, ...] = ()
    found: Identified | None = None
    observed: Observed | None = None
    baseline: Performance | None = None
    """Of the fitted system as it stands, unless that is unstable."""
    hourly_rates: dict[int, float] = field(default_factory=dict)
    servers: int | None = None
    """As the user stated them."""
    users: int | None = None

    @property
    def system(self) -> System | None:
        return self.found.system if self.found else None


def fit(
    blocks: Sequence[Trace],
    measurement: Measurement,
    *,
    servers: int | None = None,
    users: int | None = None,
    alone: bool = True,
) -> Fit:
    """`alone` is False for a station, whose arrivals follow its own departures round a network.

    A replay of it by itself then proves nothing, so the caller checks the network as a whole.
    """
    for name, count in (("--servers", servers), ("--users", users)):
        if count is not None and not 1 <= count <= 1_000_000:
            raise UsageError(f"{name} must be a positive whole number up to a million.")
    if not any(len(block.frame) for block in blocks):
        return Fit(measurement, no_model=NoModel("No request arrived in the window."))
    sample = sample_of(blocks)
    try:
        _check_sound(measurement)
        found = identify(sample, servers=servers, users=users, paired=measurement.reading.paired)
    except Unidentified as problem:
        return _unfitted(measurement, sample, servers, NoModel(str(problem)))

    whole = len(blocks) == 1
    if not whole and found.system.poisson:
        found = _at_rate(found, measurement, sample)
    time_in_state = np.array(measurement.measured.time_in_state)
    comparable = found.source != "calibrated" and not (
        found.ramped or measurement.counts.unfinished
    )
    observed = observe(found, time_in_state / time_in_state.sum() if comparable else None)
    overloaded = any(caveat.code == "overloaded" for caveat in measurement.caveats)
    baseline = perform(found.system) if found.system.stable else None
    candidates = compare(found, observed, None if overloaded else baseline)
    caveats = tuple(caveats_on(found, measurement.reading.format))

    flaw = _flaw(found, independent=alone or servers is None)
    if alone and not (flaw or candidates[-1].adequate):
        flaw = candidates[-1].reason
    if flaw:
        candidates[-1] = replace(candidates[-1], adequate=False, reason=flaw)
        reason = f"No queueing model fits this log. The closest is {candidates[-1].name}. {flaw}"
        no_model = NoModel(f"{reason} {_NEXT}", tuple(candidates))
        unfitted = _unfitted(measurement, sample, servers, no_model)
        return replace(unfitted, caveats=(Caveat("no-model-fits", reason),))

    candidates[-1] = replace(candidates[-1], chosen=True)
    if not (whole or found.ramped):
        observed = _of_whole_log(observed, measurement.measured)
    rates = hours.hourly_rates(found, measurement)
    model = _model(found, baseline, candidates)
    model = replace(model, shifts=tuple(hours.shifts(found, rates, measurement.reading.timezone)))
    measurement = recovered.with_model(measurement, found)
    return Fit(measurement, model, None, caveats, found, observed, baseline, rates, servers, users)


def _check_sound(measurement: Measurement) -> None:
    counts = measurement.counts
    sampled = any(
        c.subject == "gauge" and c.verdict == "violated" for c in measurement.little.checks
    )
    if sampled or (
        measurement.little.verdict == "violated" and counts.unfinished > 0.05 * counts.requests
    ):
        raise Unidentified(
            "The log fails Little's check, so requests are missing from it or mistimed, and a "
            "model of it would understate the load. Log every request, with its departure."
        )


def _at_rate(found: Identified, measurement: Measurement, sample: Sample) -> Identified:
    """A steady stream's rate is known better from the whole log than from blocks of it."""
    rate = measurement.measured.throughput or 0.0
    load = rate / (len(sample.entered) / float(np.ptp(sample["seamless"])))
    if abs(load - 1) > 0.05:
        return found
    arrivals = found.system.arrivals
    arrivals = replace(arrivals, rate=arrivals.rate * load)
    system, *rivals = (replace(one, arrivals=arrivals) for one in (found.system, *found.rivals))
    return replace(found, system=system, rivals=tuple(rivals))


def _of_whole_log(observed: Observed, measured: Measured) -> Observed:
    """The blocks vouch for the model, but a forecast starts from the whole log's figures."""
    whole = {0.5: measured.p50, 0.95: measured.p95, 0.99: measured.p99}
    quantiles = {share: whole[share] or value for share, value in observed.quantiles.items()}
    return replace(observed, W=measured.W or observed.W, quantiles=quantiles)


def _flaw(found: Identified, independent: bool) -> str | None:
    """What the log itself says against the structure."""
    if found.servers and not found.servers.logged:
        judge, demand = found.servers.judge, found.servers.demand[found.servers.rows]
        impossible = 1 - len(judge.possible(demand)) / len(demand)
        if impossible > 0.05:
            return f"Under it, {impossible:.0%} of requests would have left before their turn."
        left = judge.dependence(demand)
        size = math.sqrt(left.excess / len(demand))
        large = left.z > 1.5 * CHANCE and left.excess > 0.25 * judge.raw.excess and size > 0.05
        if independent and large:
            return "Under it, service times still depend on how busy the system was."
        return _against_starts(found)
    return None


def _against_starts(found: Identified) -> str | None:
    workers = found.system.structure.workers
    if not (workers and found.sample.has("start")) or found.system.lines.count > 1:
        return None
    duty = Duty(found.sample)
    busy = duty.busy_while_waiting
    if duty.servers or duty.waited.mean() < 0.2 or np.mean(busy > workers) < 0.1:
        return None
    low, high = np.quantile(busy, [0.05, 0.95])
    return (
        f"The logged starts show from {low:.0f} to {high:.0f} in service while others waited, so "
        "no count of servers sets the limit. Requests may take unequal shares of something else."
    )


def _unfitted(
    measurement: Measurement, sample: Sample, servers: int | None, no_model: NoModel
) -> Fit:
    if any(caveat.code == "overloaded" for caveat in measurement.caveats):
        # In the second half of the arrivals the servers never lacked work.
        middle, last = np.quantile(sample["arrival"], [0.5, 1])
        left = np.sum((sample.served["departure"] > middle) & (sample.served["departure"] <= last))
        no_model = replace(
            no_model, throughput_limit=float(left / (last - middle)) if last > middle else None
        )
    return Fit(recovered.without_model(measurement, sample, servers), no_model=no_model)


def _model(found: Identified, baseline: Performance | None, candidates: list[Candidate]) -> Model:
    system, structure, population = found.system, found.system.structure, found.system.population
    bounded = found.servers_range[1] is not None or bool(structure.contention)
    states = baseline.states()[:_MOST_STATES] if baseline else np.empty(0)
    most = found.servers.judge.most if found.servers else 0
    return Model(
        name=kendall(system),
        description=evidence.describe(found),
        servers=structure.servers if found.servers_range[1] or not structure.contention else None,
        servers_range=found.servers_range,
        discipline=structure.discipline,
        lines=system.lines.count,
        capacity=system.capacity,
        users=population.users if population else None,
        think_time=float(population.think.mean()) if population else None,
        patience=system.patience.mean if system.patience else None,
        service_time=system.service_time,
        service_cv=system.demands.cv,
        outside_time=structure.outside,
        outside_time_interval=found.servers.finding.outside_range if found.servers else (0.0, None),
        arrivals="closed" if population else system.arrivals.kind,
        state_probabilities=tuple(states[: np.searchsorted(states.cumsum(), 0.99999) + 1].tolist()),
        service_rates=tuple(rate / system.service_time for rate in structure.contention[:most]),
        shifts=(),
        throughput_limit=system.throughput_limit if bounded else None,
        requests_used=len(found.sample),
        candidates=tuple(candidates),
        evidence=tuple(evidence.evidence(found)),
        server_scores=evidence.server_scores(found),
    )
