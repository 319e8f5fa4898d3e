"""What planning and exploring need from the thing they study: one queue, or a network."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from tracelab.arrays import Interval
from tracelab.forecast.change import Change
from tracelab.forecast.results import Prediction


class Metric(NamedTuple):
    """The mean or a quantile of the response or the wait, or the share that is lost."""

    of: Literal["response", "wait", "loss"]
    quantile: float | None = None


class Estimate(NamedTuple):
    value: float
    interval: Interval


class Forecast(NamedTuple):
    prediction: Prediction
    estimates: dict[Metric, Estimate]
    """The metrics that were asked for. Empty unless the prediction is stable."""


@dataclass(frozen=True)
class Today:
    """Where the controls stand."""

    servers: int | None
    """Per line; None when the log does not tell."""
    utilization: float | None
    lines: int = 1
    strain: float | None = None
    """The load at its peak over the servers' limit, where that differs from the utilisation."""
    users: int | None = None
    """Set when the load is a closed population."""
    varying: bool = False
    """Whether the servers vary by period, so that `servers` is their peak."""
    station: str | None = None
    """In a network, the station whose servers and speed are the controls."""
    ended: int | None = None
    """When a dated log ended, in nanoseconds since the epoch."""
    hourly_rates: tuple[tuple[int, float], ...] = ()
    """The arrival rate in each hour of the day, where it follows the day."""
    steady: "Subject | None" = None
    """The same system under steady arrivals, to size each of those hours."""

    @property
    def busiest(self) -> float:
        return self.strain or self.utilization or 0.0

    def key(self, name: str) -> str:
        return f"{self.station}.{name}" if self.station else name


class Subject(Protocol):
    @property
    def today(self) -> Today: ...

    def forecast(self, change: Change, metrics: Sequence[Metric] = ()) -> Forecast: ...
