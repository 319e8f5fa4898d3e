"""One station of a logged network: measured and fitted as a log of its own."""

from dataclasses import dataclass, replace

import polars as pl

from tracelab.errors import Caveat
from tracelab.fit.fitting import Fit, fit
from tracelab.fit.results import Model, NoModel
from tracelab.fit.system import System
from tracelab.measure import blocks, measure
from tracelab.measure.results import Measurement
from tracelab.network.journeys import SERVED
from tracelab.network.linked import is_linked, servers_by_order
from tracelab.network.model import Node
from tracelab.trace import Trace

MOST_FITTED = 100_000
_OWN_COLUMNS = ("arrival", "start", "departure", "outcome", "server", "class")
_LINKED = Caveat(
    "demands-linked",
    "Requests that were slow at the station before are slow here too, which can make the count of "
    "servers come out too high. Log when service starts, or state the count in the what-if.",
)


@dataclass(frozen=True, eq=False)
class Studied:
    measurement: Measurement
    served: pl.DataFrame
    """In order of arrival."""
    model: Model | None = None
    no_model: NoModel | None = None
    caveats: tuple[Caveat, ...] = ()
    node: Node | None = None
    """None where the network cannot run the station's model, or it has none."""
    rivals: tuple[Node, ...] = ()


def study(visits: pl.DataFrame, whole: Measurement, with_model: bool) -> Studied:
    """From the visits to one station, in the window of the whole network."""
    # What the reader had to say is said once, of the whole log.
    reading = replace(whole.reading, caveats=(), skipped=0, skipped_rows=(), left_out={})
    # Users and gauges belong to the network: a station sees an open stream.
    columns = [name for name in _OWN_COLUMNS if name in visits.columns]
    trace = Trace(visits.sort("row").select(columns), reading)
    measurement = measure(trace, since=whole.since, until=whole.until)
    served = visits.filter(SERVED).sort("arrival", "departure")
    if not with_model:
        return Studied(measurement, served, caveats=measurement.caveats)
    chosen = blocks(trace, measurement, MOST_FITTED)
    fitted = fit(chosen, measurement, alone=False)
    doubts: tuple[Caveat, ...] = ()
    if _needs_order(fitted) and is_linked(served):
        servers = servers_by_order(served[:MOST_FITTED])
        if servers is None:
            doubts = (_LINKED,)
        elif fitted.model is None or fitted.model.servers_range != (servers, servers):
            fitted = fit(chosen, measurement, servers=servers, alone=False)
    caveats = tuple(dict.fromkeys(fitted.measurement.caveats + fitted.caveats + doubts))
    studied = Studied(fitted.measurement, served, fitted.model, fitted.no_model, caveats)
    if fitted.model is None or fitted.found is None:
        return studied
    if obstacle := _obstacle(fitted.found.system):
        return replace(studied, caveats=(*caveats, Caveat("station-unmodelled", obstacle)))
    rivals = tuple(map(_node, fitted.found.rivals))
    return replace(studied, node=_node(fitted.found.system), rivals=rivals)


def _needs_order(fitted: Fit) -> bool:
    """Whether the count of servers rests on demands being independent of the crowd."""
    if fitted.found is None:
        return True
    system = fitted.found.system
    one_line = system.lines.count == 1 and system.structure.servers is not None
    return fitted.found.source == "recovered" and one_line


def _obstacle(system: System) -> str | None:
    if system.staffing:
        return "Its servers vary over time. Pick a period with one staffing by --since and --until."
    if not system.lines.alike:
        return "Its backends differ in load or speed. Log each as a station of its own."
    if len(system.bypass):
        return "Some requests bypass its servers. Log those under another station."
    return None


def _node(system: System) -> Node:
    structure = system.structure
    if system.capacity and (structure.servers or system.capacity) >= system.capacity:
        structure = replace(structure, servers=system.capacity)
    return Node(
        service_time=system.service_time,
        structure=structure,
        service_cv=1.0 if system.demands.exponential else system.demands.cv,
        lines=system.lines.count,
        capacity=system.capacity,
        patience=system.patience.mean if system.patience else None,
        dealing=system.lines.routing,
    )
