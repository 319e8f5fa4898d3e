"""A batch of a log, put in time order so that any span of it can be cut out.

Logs are written nearly in time order, so each run covers a short stretch and a span touches few
runs. Nothing depends on that: shuffled rows only make the pieces smaller.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tracelab.arrays import Flags, Ints
from tracelab.errors import InputError
from tracelab.measure.results import Counts
from tracelab.trace import OUTCOME, Reading, Trace

NEVER = 2**62
"""The time of what did not happen. Every real time is smaller, which leaves a bit to spare."""
UNKNOWN = -NEVER
"""The start of a request that was served, when the log does not say at what time."""
MARK_EVERY = 1024
NAMES_KEPT = 2000

Columns = dict[str, NDArray[Any]]
Span = tuple[int, int]
"""From the first time up to the second, which it excludes."""


class Column(Protocol):
    """An array, in memory or on disk."""

    def __getitem__(self, rows: slice, /) -> NDArray[Any]: ...


@dataclass(frozen=True)
class Table:
    """Columns in the order of the one named `key`."""

    key: str
    columns: dict[str, Column]
    marks: Ints
    """Every MARK_EVERY-th key: an index that stays in memory when the columns do not."""
    last: int

    @classmethod
    def of(cls, key: str, columns: Columns) -> "Table":
        """The table of columns that are in order already."""
        times = columns[key]
        last = int(times[-1]) if len(times) else -NEVER
        return cls(key, dict(columns), times[::MARK_EVERY].copy(), last)

    def overlaps(self, span: Span) -> bool:
        return span[0] <= self.last and len(self.marks) > 0 and self.marks[0] < span[1]

    def cut(self, span: Span) -> Columns:
        low, high = self.marks.searchsorted(span)
        offset = max(low - 1, 0) * MARK_EVERY
        times = self.columns[self.key][offset : high * MARK_EVERY]
        first, stop = times.searchsorted(span)
        return {
            name: times[first:stop] if name == self.key else column[offset + first : offset + stop]
            for name, column in self.columns.items()
        }

    def read(self) -> Columns:
        return {name: column[:] for name, column in self.columns.items()}


@dataclass(frozen=True)
class Run:
    """The admitted requests of one batch that touch the window, in two orders."""

    arrivals: Table
    """arrival, and where the log has them, group and gauge."""
    requests: Table
    """departure, arrival, and where the log has them, group and start."""


@dataclass(frozen=True)
class Selection:
    """What to measure: the window's ends, both included, and the column to group on."""

    since: int
    until: int
    by: str


@dataclass(frozen=True)
class Survey:
    """What is known of a batch, or of several, before their runs are swept."""

    reading: Reading
    rows: int
    counts: Counts
    logged: Span
    """The span in which the rows arrived, rejected ones too."""
    first: int
    """The first and last arrival and the last event of the admitted rows, in the window or not."""
    last_arrival: int
    last: int
    last_finished: int
    """The last arrival that has a departure."""
    arrival_marks: Ints
    departure_marks: Ints
    names: Counter[str]
    """The commonest values of the group column."""

    @classmethod
    def merge(cls, surveys: Sequence["Survey"]) -> "Survey":
        reading, names = surveys[0].reading, Counter(surveys[0].names)
        for survey in surveys[1:]:
            reading = reading.merge(survey.reading)
            names.update(survey.names)
        counts = zip(*(vars(survey.counts).values() for survey in surveys), strict=True)
        return cls(
            reading,
            sum(survey.rows for survey in surveys),
            Counts(*map(sum, counts)),
            (min(s.logged[0] for s in surveys), max(s.logged[1] for s in surveys)),
            min(survey.first for survey in surveys),
            max(survey.last_arrival for survey in surveys),
            max(survey.last for survey in surveys),
            max(survey.last_finished for survey in surveys),
            np.concatenate([survey.arrival_marks for survey in surveys]),
            np.concatenate([survey.departure_marks for survey in surveys]),
            Counter(dict(names.most_common(NAMES_KEPT))),
        )


def prepare(batch: Trace, selection: Selection) -> tuple[Run, Survey]:
    frame = batch.frame
    rows = _columns(frame, selection.by)
    logged = _check_range(rows["arrival"], frame["departure"], batch.reading)
    outcome = frame["outcome"].to_physical().to_numpy()
    rejected = outcome == _OUTCOMES.index("rejected")
    turned_away = _within(rows["arrival"][rejected], selection)

    admitted = select(rows | {"outcome": outcome}, ~rejected)
    arrival, departure = admitted["arrival"], admitted["departure"]
    finished = select(admitted, departure != NEVER)
    first = int(arrival.min(initial=NEVER))
    last_arrival = int(arrival.max(initial=-NEVER))
    last = max(last_arrival, _latest(finished["departure"]), _latest(admitted.get("start")))

    touches = (arrival <= selection.until) & (departure >= selection.since)
    inside = select(admitted, touches)
    outcomes = inside.pop("outcome")[inside["departure"] <= selection.until]
    counts = Counts(
        requests=len(outcomes),
        rejected=int(np.count_nonzero(turned_away)),
        abandoned=int(np.count_nonzero(outcomes == _OUTCOMES.index("abandoned"))),
        unfinished=int(np.count_nonzero(inside["departure"] == NEVER)),
        errors=int(np.count_nonzero(outcomes == _OUTCOMES.index("error"))),
    )
    run = Run(
        _in_order(inside, "arrival", ("group", "gauge")),
        _in_order(inside, "departure", ("arrival", "group", "start")),
    )
    names: Counter[str] = Counter()
    if selection.by in frame.columns:
        names = _commonest(frame[selection.by].filter(~rejected).filter(touches))
    return run, Survey(
        batch.reading,
        frame.height,
        counts,
        logged,
        first,
        last_arrival,
        last,
        _latest(finished["arrival"]),
        run.arrivals.marks,
        run.requests.marks,
        names,
    )


def group_keys(names: pl.Series) -> NDArray[np.uint64]:
    """A number for each name, the same in every batch and on every worker."""
    return names.cast(pl.String).fill_null("").hash().to_numpy()


def select(columns: Columns, keep: Flags) -> Columns:
    if keep.all():
        return columns
    return {name: column[keep] for name, column in columns.items()}


def gather(tables: Iterable[Table], span: Span, key: str) -> Columns:
    """The rows of all the tables that lie in the span, one table after another."""
    pieces = [table.cut(span) for table in tables if table.overlaps(span)]
    if len(pieces) == 1:
        return pieces[0]
    gathered = {key: np.empty(0, np.int64)}
    for name in {name for piece in pieces for name in piece}:
        gathered[name] = np.concatenate(
            [
                piece[name] if name in piece else np.full(len(piece[key]), _ABSENT[name])
                for piece in pieces
            ]
        )
    return gathered


def split(columns: Columns, keys: NDArray[np.uint64]) -> list[Columns]:
    """The rows of each group in `keys`, which are sorted, and then all the other rows."""
    size = len(next(iter(columns.values())))
    group = columns.get("group", np.zeros(size, np.uint64))
    codes = np.full(size, len(keys), np.uint8)
    for code, key in enumerate(keys):
        codes[group == key] = code
    order = codes.argsort(kind="stable")
    ends = np.bincount(codes, minlength=len(keys) + 1).cumsum()
    wanted = [name for name in columns if name not in ("group", "gauge")]
    return [{name: columns[name][rows] for name in wanted} for rows in np.split(order, ends[:-1])]


_OUTCOMES: list[str] = OUTCOME.categories.to_list()
_ABSENT = {"group": np.uint64(0), "gauge": np.nan, "start": UNKNOWN}
"""What stands in for a column that only some of the files have."""


def _columns(frame: pl.DataFrame, by: str) -> Columns:
    columns = {
        "arrival": frame["arrival"].to_numpy(),
        "departure": _filled(frame["departure"], NEVER),
    }
    if "start" in frame.columns:
        columns["start"] = _filled(frame["start"], UNKNOWN)
        if frame["start"].null_count():
            never = frame["start"].is_null() & frame["outcome"].is_in(["abandoned", "unfinished"])
            columns["start"] = np.where(never.to_numpy(), NEVER, columns["start"])
    if "gauge" in frame.columns:
        columns["gauge"] = frame["gauge"].to_numpy()
    if by in frame.columns:
        columns["group"] = group_keys(frame[by])
    return columns


def _filled(times: pl.Series, value: int) -> Ints:
    return (times.fill_null(value) if times.null_count() else times).to_numpy()


def _check_range(arrival: Ints, departure: pl.Series, reading: Reading) -> Span:
    first, last = int(arrival.min(initial=NEVER)), int(arrival.max(initial=-NEVER))
    if first <= -NEVER or max(last, departure.max() or 0) >= NEVER:  # type: ignore[operator]
        raise InputError(
            f"{', '.join(reading.files) or 'The log'} has a time more than 146 years from 1970, or "
            "from its own zero. Check the unit of its times, or remove that row."
        )
    return first, last + 1


def _within(times: Ints, selection: Selection) -> Flags:
    return (times >= selection.since) & (times <= selection.until)


def _latest(times: Ints | None) -> int:
    if times is None:
        return -NEVER
    latest = int(times.max(initial=-NEVER))
    return latest if latest < NEVER else _latest(times[times < NEVER])


def _in_order(columns: Columns, key: str, others: Sequence[str]) -> Table:
    times = columns[key]
    kept = {name: columns[name] for name in (key, *others) if name in columns}
    if (times[1:] >= times[:-1]).all():
        return Table.of(key, kept)
    if len(kept) == 1:
        return Table.of(key, {key: np.sort(times)})
    order = times.argsort(kind="stable")
    return Table.of(key, {name: column[order] for name, column in kept.items()})


def _commonest(names: pl.Series) -> Counter[str]:
    counts = names.cast(pl.String).fill_null("").rename("name").value_counts()
    return Counter(dict(counts.sort(["count", "name"], descending=True).head(NAMES_KEPT).rows()))
