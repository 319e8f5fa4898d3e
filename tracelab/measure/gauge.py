"""Little's law against an independent count of the requests in flight.

The gauge is read as each request arrives, so it is compared with the N that the log gives at
those same moments. The time average L would differ from it whenever arrivals come in bursts.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tracelab.arrays import Floats, Ints
from tracelab.measure.results import LittleCheck, Measured, Verdict
from tracelab.measure.stages import relative_gap
from tracelab.units import format_number

TOLERANCE = 0.05
_UNIT_RATIO = 30
"""Two counts this far apart suggest ms read as µs or s, or seconds as minutes."""


@dataclass(frozen=True)
class Sightings:
    """Sums over the arrivals that have a gauge reading."""

    count: int = 0
    gauge: float = 0.0
    least_gauge: float = math.inf
    fewest: int = 0
    """The others inside, if the arrival came after the departures and before the arrivals that
    share its stamp."""
    most: int = 0
    """The same, the other way round."""

    @classmethod
    def of(cls, arrival: Ints, gauge: Floats, departure: Ints) -> "Sightings":
        read = np.isfinite(gauge)
        seen, gauge = arrival[read], gauge[read]
        arrival, departure = np.sort(arrival), np.sort(departure)
        fewest = arrival.searchsorted(seen, "left") - departure.searchsorted(seen, "right")
        most = arrival.searchsorted(seen, "right") - 1 - departure.searchsorted(seen, "left")
        least = float(gauge.min(initial=math.inf))
        return cls(len(seen), float(gauge.sum()), least, int(fewest.sum()), int(most.sum()))

    def shifted(self, inside: int) -> "Sightings":
        """These sightings, had so many more requests been inside throughout."""
        more = inside * self.count
        return replace(self, fewest=self.fewest + more, most=self.most + more)

    def merge(self, other: "Sightings") -> "Sightings":
        return Sightings(
            self.count + other.count,
            self.gauge + other.gauge,
            min(self.least_gauge, other.least_gauge),
            self.fewest + other.fewest,
            self.most + other.most,
        )


def check_gauge(sightings: Sightings, measured: Measured, step: float) -> LittleCheck:
    """Compare the gauge with the log, whose stamps have a step of `step` seconds."""
    fewest, most = max(sightings.fewest, 0) / sightings.count, sightings.most / sightings.count
    logged = (fewest + most) / 2
    gauge = sightings.gauge / sightings.count
    # A gauge that counts the arriving request never reads zero.
    counts_itself = sightings.least_gauge >= 1 and abs(gauge - 1 - logged) < abs(gauge - logged)
    gauge -= counts_itself

    # An arrival worked out from a stamp and a duration can be a step off, and so pass others.
    passed = min(step * (measured.arrival_rate or 0), max(logged, gauge)) / 2
    low, high = fewest - passed, most + passed
    if step > (measured.W or 0):  # such stamps bunch requests, and only L is left to go by
        low = min(low, measured.L or 0)
    allowed = TOLERANCE * max(gauge, logged) + 3 / sightings.count
    # The gauge also counts requests that were open when the log began or ended, and have no line.
    edges = gauge * min(2 * (measured.W or 0) / measured.window, 0.5) if measured.window else 0

    verdict: Verdict = "violated"
    if low - allowed <= gauge <= high + allowed:
        verdict, finding = "holds", "They agree."
        if high - low > 4 * allowed:
            finding = (
                f"With stamps this coarse, any gauge from {format_number(max(low, 0), 2)} to "
                f"{format_number(high, 2)} would agree."
            )
    elif high < gauge <= high + allowed + edges:
        verdict, finding = "edge-effects", "Requests open at the log's ends can explain that."
    else:
        finding = _cause(gauge, logged)
    return LittleCheck(
        "gauge",
        gauge,
        logged,
        relative_gap(gauge, logged),
        verdict,
        f"Arrivals found {format_number(gauge)} others inside by the gauge, which "
        f"{'counts' if counts_itself else 'does not count'} the arriving request, and "
        f"{format_number(logged)} by the log. {finding}",
    )


def _cause(gauge: float, logged: float) -> str:
    if logged * _UNIT_RATIO < gauge:
        return (
            "The durations are probably in a larger unit than they were read in (set --unit), "
            "or the log is a thin sample."
        )
    if gauge * _UNIT_RATIO < logged:
        return "The durations are probably in a smaller unit than they were read in: set --unit."
    if logged < gauge:
        return (
            f"The log holds about {logged / gauge:.0%} of the traffic: it is probably sampled or "
            "filtered, or one of several. λ and L are too low by as much; give the whole log."
        )
    return (
        "The log has more inside than the server did: departures were lost, lines are repeated, "
        "or the gauge counts only one of several servers."
    )
