"""From the journeys in a log to a network that can be asked what-ifs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tracelab.errors import Caveat
from tracelab.fit.arrivals import fit_arrivals
from tracelab.fit.population import fit_population
from tracelab.fit.results import NoModel
from tracelab.fit.sample import sample_of
from tracelab.fit.structure import Structure
from tracelab.forecast.change import Change
from tracelab.forecast.results import Prediction
from tracelab.forecast.subject import Forecast, Metric, Today
from tracelab.measure import blocks
from tracelab.measure.results import Measurement
from tracelab.network.forecaster import Doubt, Forecaster
from tracelab.network.journeys import SERVED, Journeys, count_routes, station_order
from tracelab.network.logged import Logged, demands, logged_routes, routing_of
from tracelab.network.model import Network, Node, check_stations, routing_matrix, traffic
from tracelab.network.results import Flows, Station
from tracelab.network.stations import MOST_FITTED, Studied, study
from tracelab.simulation.steady import noise
from tracelab.units import NANOSECONDS

_FEWEST_REQUESTS = 100
_OVERLAPPING = 0.02
_MINOR_STATION = 0.05
_CHANCE_MISFIT, _WORST_MISFIT = 0.05, 0.25
_SATURATED = (
    "By its model, {} gets more work than it can do, yet the log shows no growing backlog. "
    "If the load came from users who wait for their answers, give --users."
)


@dataclass(frozen=True, eq=False)
class NetworkFit:
    """A Subject for forecasts and plans. Without a `forecaster`, `no_model` says why."""

    flows: Flows
    measurement: Measurement
    """End to end."""
    caveats: tuple[Caveat, ...]
    forecaster: Forecaster | None = None
    no_model: NoModel | None = None

    @property
    def today(self) -> Today:
        name = self.flows.bottleneck
        network = self.forecaster.network if self.forecaster else None
        node = network.nodes.get(name or "") if network else None
        return Today(
            servers=node.servers if node else None,
            utilization=self.measurement.measured.utilization,
            lines=node.lines if node else 1,
            users=network.users if network else None,
            station=name or next(iter(self.flows.stations), None),
            ended=self.measurement.until if self.measurement.reading.timezone else None,
        )

    def forecast(self, change: Change, metrics: Sequence[Metric] = ()) -> Forecast:
        check_stations(self.flows.stations, change)
        if self.forecaster:
            return self.forecaster.forecast(change, metrics)
        reason = self.no_model.reason if self.no_model else "No model was fitted."
        return Forecast(Prediction(change.text, "none", None, notes=(reason,)), {})


def fit_network(
    journeys: Journeys, measurement: Measurement, *, fit: bool = True, users: int | None = None
) -> NetworkFit:
    """`measurement` is that of `journeys.requests`, and sets the window."""
    began = pl.col("arrival").first().over("request")
    visits = journeys.visits.filter(began.is_between(measurement.since, measurement.until))
    studied = {
        name: study(journeys.visits.filter(station=name), measurement, fit)
        for name in station_order(visits)
    }
    flows = _flows(visits, studied, measurement)
    said = {caveat.code for caveat in measurement.caveats}
    caveats = tuple(
        Caveat(caveat.code, f"At {name}: {caveat.message}")
        for name, station in studied.items()
        for caveat in station.caveats
        # Arrivals further in are shaped by the stations before, and tell nothing of their source.
        if caveat.code not in said and (caveat.code != "load-test" or name in flows.entry)
    )
    result = NetworkFit(flows, _with_waiting(measurement, flows), caveats)
    if not fit:
        return result
    found = _obstacle(visits, studied, flows) or _forecaster(journeys, measurement, studied, users)
    if isinstance(found, str):
        return replace(result, no_model=NoModel(found))
    return _checked(result, found)


def _flows(visits: pl.DataFrame, studied: dict[str, Studied], measurement: Measurement) -> Flows:
    names, requests = list(studied), visits["request"].n_unique()
    entry, routing = count_routes(visits, names)
    shares = visits.group_by("station").agg(pl.len() / requests, SERVED.mean())
    per_request = {name: count for name, count, _ in shares.iter_rows()}
    served = {name: share for name, _, share in shares.iter_rows()}
    onward = routing_matrix(names, routing) * np.array([served[name] for name in names])[:, None]
    rate = requests / measurement.measured.window if measurement.measured.window else 0.0
    rates = traffic(rate * np.array([entry.get(name, 0.0) for name in names]), onward).tolist()
    stations = {
        name: Station(
            visits=per_request[name],
            arrival_rate=arrival_rate or None,
            input=station.measurement.counts,
            measured=station.measurement.measured,
            little=station.measurement.little,
            model=station.model,
            no_model=station.no_model,
        )
        for (name, station), arrival_rate in zip(studied.items(), rates, strict=True)
    }
    overlapping = visits.filter("overlaps")["request"].n_unique() / max(requests, 1)
    if overlapping > _OVERLAPPING or not requests:
        return Flows(stations, entry, routing, None, None, overlapping)
    between = float(visits["pause"].clip(0).sum()) / NANOSECONDS / requests
    return Flows(stations, entry, routing, _bottleneck(studied), between, overlapping)


def _bottleneck(studied: dict[str, Studied]) -> str | None:
    """The busiest station, unless one whose utilisation is not known could be busier."""
    known, ceiling = {}, 0.0
    for name, station in studied.items():
        measured, model = station.measurement.measured, station.model
        if station.no_model and station.no_model.throughput_limit:
            known[name] = 1 + (measured.L or 0.0)  # overloaded: the longest backlog wins
        elif measured.utilization is not None:
            known[name] = measured.utilization
        else:
            fewest = model.servers_range[0] * model.lines if model else 1
            ceiling = max(ceiling, min((measured.L or 0.0) / fewest, 1.0))
    busiest = max(known, key=known.__getitem__, default=None)
    return busiest if busiest and known[busiest] > ceiling else None


def _with_waiting(measurement: Measurement, flows: Flows) -> Measurement:
    """End to end, the waits add up over the stations and utilisation is the bottleneck's."""
    if flows.between_stations is None:
        return measurement
    measured, stations = measurement.measured, flows.stations.values()
    if flows.bottleneck:
        busiest = flows.stations[flows.bottleneck].measured
        measured = replace(measured, utilization=busiest.utilization)
    if all(station.measured.Wq is not None for station in stations):
        logged = all(station.measured.starts == "logged" for station in stations)
        measured = replace(
            measured,
            Lq=sum(each.measured.Lq or 0.0 for each in stations),
            Wq=sum(each.visits * (each.measured.Wq or 0.0) for each in stations),
            service_time=sum(
                each.visits * (each.measured.service_time or 0.0) for each in stations
            ),
            starts="logged" if logged else "recovered",
        )
    return replace(measurement, measured=measured)


def _obstacle(visits: pl.DataFrame, studied: dict[str, Studied], flows: Flows) -> str | None:
    if flows.overlapping > _OVERLAPPING:
        return (
            f"{flows.overlapping:.0%} of requests were at two stations at once, as nested or "
            "parallel spans are, so their times do not add up along a route. Study one station "
            "with --where station=NAME, or log visits that follow one another."
        )
    if (requests := visits["request"].n_unique()) < _FEWEST_REQUESTS:
        return f"{requests} requests are too few to model: log {_FEWEST_REQUESTS} or more."
    inside = {name: each.measurement.measured.L or 0.0 for name, each in studied.items()}
    unmodelled = [name for name, each in studied.items() if each.node is None]
    if sum(inside[name] for name in unmodelled) <= _MINOR_STATION * sum(inside.values()):
        return None
    name = max(unmodelled, key=inside.__getitem__)
    station = studied[name]
    why = station.no_model.reason if station.no_model else station.caveats[-1].message
    return (
        f"{name} takes {inside[name] / sum(inside.values()):.0%} of the time at stations and "
        f"cannot be modelled. {why} To study it alone, add --where station=NAME."
    )


def _forecaster(
    journeys: Journeys, measurement: Measurement, studied: dict[str, Studied], users: int | None
) -> Forecaster | str:
    chosen = blocks(journeys.requests, measurement, MOST_FITTED)
    ids = pl.concat([block.frame["id"] for block in chosen]).implode()
    visits = journeys.visits.filter(pl.col("id").is_in(ids))
    names = [name for name in studied if name in visits["station"]]
    if idle := [name for name in names if visits.filter(SERVED, station=name).is_empty()]:
        return f"{idle[0]} served no request. Log its departures, or leave it out with --where."
    nodes = {name: _node(studied[name]) for name in names}
    worked = [
        studied[name].served.select("row", work=demands(studied[name].served, node))
        for name, node in nodes.items()
    ]
    visits = visits.join(pl.concat(worked), on="row", how="left", maintain_order="left")
    sample = sample_of(chosen)
    population = fit_population(sample, users)
    routes = logged_routes(visits, names, population.think if population else None)
    network = Network(
        nodes,
        *routing_of(routes, names),
        arrival_rate=None if population else _offered_rate(journeys, measurement),
        users=population.users if population else None,
        think_time=float(population.think.mean()) if population else 0.0,
        between_stations=float(routes.pause[~routes.last].sum() / routes.last.sum()),
    )
    doubts = {}
    for index, name in enumerate(nodes):
        work = np.add.reduceat(routes.work * (routes.station == index), routes.first)
        error = noise(work) / float(work.mean())
        doubts[name] = Doubt(error, studied[name].rivals, studied[name].node is not None)
    return Forecaster(network, Logged(routes, fit_arrivals(sample["arrival"], sample.step)), doubts)


def _node(station: Studied) -> Node:
    """A minor station with no model is a plain delay."""
    return station.node or Node(max(station.measurement.measured.W or 0.0, 1e-9), Structure())


def _offered_rate(journeys: Journeys, measurement: Measurement) -> float:
    """Up to the last arrival: the time that a backlog takes to drain is no lull in the load."""
    arrivals = journeys.requests.frame["arrival"].to_numpy()
    arrivals = arrivals[(arrivals >= measurement.since) & (arrivals <= measurement.until)]
    return (len(arrivals) - 1) * NANOSECONDS / max(int(np.ptp(arrivals)), 1)


def _backlog_grew(measurement: Measurement) -> bool:
    return any(caveat.code in ("overloaded", "not-stationary") for caveat in measurement.caveats)


def _checked(result: NetworkFit, forecaster: Forecaster) -> NetworkFit:
    """A network that does not give back its own log cannot be trusted with another load."""
    today, logged = forecaster.forecast(Change()).prediction, result.measurement.measured.W
    if today.stable is False and _backlog_grew(result.measurement):
        caveat = Caveat(
            "overloaded",
            f"{today.bottleneck} gets more work than it can do. With no steady state to check the "
            "model against, the intervals are widened.",
        )
        unchecked = replace(forecaster, misfit=_WORST_MISFIT)
        return replace(result, forecaster=unchecked, caveats=(*result.caveats, caveat))
    if today.W is None or today.W_interval is None or not logged:
        reason = (
            " ".join(today.notes) if today.stable is None else _SATURATED.format(today.bottleneck)
        )
        return replace(result, no_model=NoModel(reason))
    # Station by station, so that one's excess does not make up for another's shortfall.
    stations = result.flows.stations
    gaps = {
        name: stations[name].visits * abs((each.W or 0.0) - (stations[name].measured.W or 0.0))
        for name, each in today.stations.items()
    }
    misfit = max(sum(gaps.values()), abs(today.W - logged)) / today.W
    low, high = today.W_interval
    beyond = misfit - max(1 - low / today.W, (high or math.inf) / today.W - 1, _CHANCE_MISFIT)
    if beyond <= 0:
        return replace(result, forecaster=forecaster)
    gap = (
        f"Run together, the stations' models miss the log's own times by {misfit:.0%}, most of all "
        f"at {max(gaps, key=gaps.__getitem__)}. Stations may share a resource, or the log may miss "
        "some of their work: log every visit, and when its service starts."
    )
    if beyond > _WORST_MISFIT:
        return replace(result, no_model=NoModel(gap))
    caveat = Caveat("network-misfit", f"{gap} The intervals are widened to match.")
    widened = replace(forecaster, misfit=1.5 * misfit)
    return replace(result, forecaster=widened, caveats=(*result.caveats, caveat))
