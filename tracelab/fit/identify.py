"""From a sample of requests to the system behind it, and the rivals that it cannot rule out."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from tracelab.arrays import Floats
from tracelab.fit.arrivals import fit_arrivals
from tracelab.fit.bypass import without_bypass
from tracelab.fit.calibration import (
    calibrated,
    matched_spread,
    servers_by_departure_rate,
    with_reserve,
)
from tracelab.fit.demands import Demands
from tracelab.fit.lines import Lines, rows_by_line
from tracelab.fit.losses import Patience, fit_capacity, fit_line_capacity, fit_patience
from tracelab.fit.population import Population, fit_population, hidden_users, of_size
from tracelab.fit.sample import FEWEST_REQUESTS, Sample, is_coarse
from tracelab.fit.scores import Judge
from tracelab.fit.search import CLEAR
from tracelab.fit.servers import Servers, find_servers
from tracelab.fit.structure import Structure
from tracelab.fit.system import System
from tracelab.measure import batch_means
from tracelab.units import format_duration


class Unidentified(Exception):
    """The log cannot give a model. The text says why, and what to log next."""


@dataclass(frozen=True, eq=False)
class Identified:
    system: System
    rivals: tuple[System, ...]
    servers_range: tuple[int, int | None]
    source: Literal["logged", "recovered", "calibrated", "unpaired"]
    """Where the demands come from."""
    sample: Sample
    """The requests that met the servers, while the load was steady."""
    servers: Servers | None = None
    ramped: bool = False
    """Whether a load test's ramp was left out."""
    users_range: tuple[int, int] | None = None
    """Set when the population was inferred from the arrivals alone."""


def identify(
    sample: Sample, *, servers: int | None = None, users: int | None = None, paired: bool = True
) -> Identified:
    _check_size(sample)
    if is_coarse(sample.step, float(sample.served.response.mean())):
        return _from_coarse(sample, servers, users)
    if not paired:
        return _from_unpaired(sample, servers, users)
    sample, bypass = without_bypass(sample)
    population = fit_population(sample, users)
    found = find_servers(sample, servers)
    capacity = fit_line_capacity(sample) if found.lines.count > 1 else fit_capacity(sample)
    # The whole ramp shows the servers best, but only the plateau is one state to predict from.
    steady = _plateau(sample, population)
    system = replace(
        _traffic(sample, population, capacity, "arrival" if found.staffing else "seamless"),
        structure=found.finding.structure,
        demands=_demands(found, found.demand, sample),
        lines=found.lines,
        patience=_patience(sample, found),
        staffing=found.staffing,
        bypass=bypass,
    )
    if found.staffing and found.logged:
        waited = float(sample.entered.response.sum() - found.demand.sum())
        system = with_reserve(system, waited / len(sample.entered))
    rivals = tuple(
        replace(system, structure=rival, demands=_demands(found, found.demand_under(rival), sample))
        for rival in found.finding.rivals
    )
    ranges = found.finding.servers_range
    source: Literal["logged", "recovered"] = "logged" if found.logged else "recovered"
    ramped = len(steady) < len(sample)
    return _with_hidden_users(Identified(system, rivals, ranges, source, steady, found, ramped))


def _with_hidden_users(found: Identified) -> Identified:
    """Arrivals that look random but ease as the system fills come from users who wait."""
    system, sample = found.system, found.sample
    # Rejections and rounding also thin what arrivals find.
    plain = len(sample.served) == len(sample) and sample.step < 0.05 / system.arrival_rate
    sizes = hidden_users(sample.served.stays) if system.poisson and plain else []
    if not sizes:
        return found
    best, *ends = (replace(system, population=of_size(sample, size)) for size in sizes)
    rivals = [replace(rival, population=best.population) for rival in found.rivals]
    return replace(found, system=best, rivals=(*rivals, *ends), users_range=(sizes[1], sizes[2]))


def relative_error(values: Floats) -> float:
    """The standard error of the mean of a correlated series, as a share of it."""
    low, high = batch_means(values.clip(0)) or (0.0, None)
    return float(np.log(high / low)) / 4 if low and high else 0.0


def _check_size(sample: Sample) -> None:
    served = sample.served
    if len(served) < FEWEST_REQUESTS:
        raise Unidentified(
            f"The log has {len(served):,} served request{'s' * (len(served) != 1)}, too few to fit "
            f"a model: that takes {FEWEST_REQUESTS}, and a few thousand to forecast well."
        )
    if len(np.unique(served["arrival"])) < 10 or not served.response.mean() > 0:
        raise Unidentified(
            "Nearly all requests came at one instant or took no time, so there is no queue to "
            "fit. Check the columns that were taken as times, and log finer ones."
        )


def _traffic(
    sample: Sample, population: Population | None, capacity: int | None, clock: str = "seamless"
) -> System:
    """A system with the log's load, whose servers are yet to be filled in."""
    offered = sample.where(pl.col("departure").is_not_null()) if capacity else sample.entered
    arrivals = fit_arrivals(offered[clock], sample.step)
    return System(Structure(), Demands(np.ones(1)), arrivals, population, capacity=capacity)


def _demands(found: Servers, demand: Floats, sample: Sample) -> Demands:
    if found.lines.count > 1:  # a replay puts each line's own speed back
        demand = demand / np.array(found.lines.demands)[sample.served.codes("server")]
    return Demands.recovered(demand, sample.step)


def _patience(sample: Sample, found: Servers) -> Patience | None:
    if found.finding.structure.sharing:
        return None
    gave_up = sample.ending("abandoned").response
    waited = (sample.served.response - found.demand - found.finding.structure.outside).clip(0)
    wait = np.concatenate([gave_up, waited])
    return fit_patience(wait, np.arange(len(wait)) < len(gave_up))


def _plateau(sample: Sample, population: Population | None) -> Sample:
    if population is None:
        return sample
    steady = sample.where(pl.col("arrival").is_between(*population.steady))
    return steady if FEWEST_REQUESTS <= len(steady) < 0.97 * len(sample) else sample


def _from_coarse(sample: Sample, servers: int | None, users: int | None) -> Identified:
    if np.mean(sample.served.response < 1e-6 * sample.step) > 0.5:
        raise Unidentified(
            "Most requests are logged as taking no time, so the log is too coarse to show how "
            "long service takes. Log finer times and durations."
        )
    if servers is None:
        raise Unidentified(
            f"The timestamps move in steps of {format_duration(sample.step, 1)}, which hides which "
            "requests overlapped, so the log cannot tell how many servers there are. Give "
            "--servers to predict from it, or log finer times."
        )
    system = _traffic(sample, fit_population(sample, users), None)
    # Overlap cannot show here whether names are backends. Process ids, at least, are not.
    backends = sample.has("server") and not sample.frame["server"].str.contains(r"^<?\d+>?$").all()
    by_line = rows_by_line(sample.served.codes("server")) if backends else []
    system = replace(system, structure=Structure(servers), lines=Lines().resized(len(by_line) or 1))
    response = sample.served.response
    best, *others = (replace(system, demands=demands) for demands in calibrated(system, response))
    # Nor can it tell a line from shared cores.
    sharing = replace(system, structure=Structure(servers, "ps"))
    others.append(replace(sharing, demands=calibrated(sharing, response)[0]))
    return Identified(best, tuple(others), (servers, servers), "calibrated", sample)


def _from_unpaired(sample: Sample, servers: int | None, users: int | None) -> Identified:
    """Without ids only N(t) is known, unless one server makes the pairing right."""
    stays = sample.served.stays
    judge = Judge([stays], sample.step)
    if servers == 1 or (
        servers is None and judge.most > 1 and judge.explains(judge.demand(Structure(1)))
    ):
        return identify(sample, servers=1, users=users)
    likelihood, service = servers_by_departure_rate(stays)
    alike = np.flatnonzero(likelihood > likelihood.max() - CLEAR) + 1
    if servers is None and alike[-1] == len(likelihood):
        raise Unidentified(
            "The events have no request id and show no limit on the servers. "
            "Give --servers, or log an id with each event."
        )
    traffic = _traffic(sample, fit_population(sample, users), fit_capacity(sample))
    response = sample.served.response

    def systems(count: int) -> list[System]:
        mean = Demands(service[min(count, len(service)) - 1 :][:1])
        system = replace(traffic, structure=Structure(count), demands=mean)
        spreads = matched_spread(system, float(response.mean()), relative_error(response))
        return [replace(system, demands=demands) for demands in spreads]

    count = servers or int(likelihood.argmax()) + 1
    low, high = (servers, servers) if servers else (int(alike[0]), int(alike[-1]))
    best, *rivals = systems(count)
    rivals += [systems(end)[0] for end in {low, high} - {count}]
    return Identified(best, tuple(rivals), (low, high), "unpaired", sample)
