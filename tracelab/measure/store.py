"""Where the runs of a log are kept between the passes over them: here, on this machine."""

import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import IO, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from tracelab.errors import OutputError
from tracelab.measure.runs import Column, Run, Selection, Span, Survey, Table, prepare
from tracelab.trace import Log

MEMORY = 480_000_000
"""Bytes of runs to hold in memory. The rest goes to a temporary file."""
THREADS = 8
"""Past this many, threads spend their time waiting for the interpreter's lock."""

T = TypeVar("T")
Progress = Callable[[int, float], None]
"""Called with the rows read so far, and the share of the log's parts that are done."""


class Store(Protocol):
    def load(
        self, parts: Sequence[Log], selection: Selection, progress: Progress | None
    ) -> list[list[Survey]]:
        """Read the parts and keep their runs. Gives a survey for each batch of each part."""

    def by_span(
        self, work: Callable[[Sequence[Run], Span], T], spans: Sequence[Span]
    ) -> Iterable[T]:
        """`work` for each span, in order, given at least the runs that overlap it."""

    def by_run(self, work: Callable[[Run], T]) -> Iterable[T]:
        """`work` for each run."""


def read_part(part: Log, selection: Selection) -> Iterator[tuple[Run, Survey]]:
    for batch in part.batches(("start", "gauge", selection.by)):
        yield prepare(batch, selection)


@contextmanager
def threads() -> Iterator[ThreadPoolExecutor]:
    """A pool with a thread for each core, which drops its waiting work on an error or Ctrl-C."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(min(cores or 1, THREADS))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def local_store() -> Iterator[Store]:
    with ExitStack() as files, threads() as pool:
        store = _LocalStore(pool, files)
        try:
            yield store
        finally:
            store.closing = True


class _LocalStore:
    def __init__(self, pool: ThreadPoolExecutor, files: ExitStack) -> None:
        self.closing = False
        self._pool = pool
        self._spill = _Spill(files)
        self._runs: list[Run] = []
        self._lock = threading.Lock()
        self._held = self._rows = self._parts_done = 0

    def load(
        self, parts: Sequence[Log], selection: Selection, progress: Progress | None
    ) -> list[list[Survey]]:
        def report(rows: int, parts_done: int) -> None:
            with self._lock:
                self._rows += rows
                self._parts_done += parts_done
                if progress:
                    progress(self._rows, self._parts_done / len(parts))

        def read(part: Log) -> list[Survey]:
            surveys = []
            for run, survey in read_part(part, selection):
                if self.closing:
                    break
                self._runs.append(Run(self._keep(run.arrivals), self._keep(run.requests)))
                surveys.append(survey)
                report(survey.rows, 0)
            report(0, 1)
            return surveys

        return list(self._pool.map(read, parts))

    def by_span(
        self, work: Callable[[Sequence[Run], Span], T], spans: Sequence[Span]
    ) -> Iterable[T]:
        return self._pool.map(lambda span: work(self._runs, span), spans)

    def by_run(self, work: Callable[[Run], T]) -> Iterable[T]:
        return self._pool.map(work, self._runs)

    def _keep(self, table: Table) -> Table:
        columns = table.read()
        with self._lock:
            self._held += sum(column.nbytes for column in columns.values())
            if self._held <= MEMORY:
                return table
        return replace(table, columns={name: self._spill.put(columns[name]) for name in columns})


class _Spill:
    """A file without a name, so that the system removes it however the process ends."""

    def __init__(self, files: ExitStack) -> None:
        self._files = files
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def put(self, array: NDArray[Any]) -> Column:
        with self._lock:
            try:
                if self._file is None:
                    self._file = self._files.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
                offset = self._file.seek(0, os.SEEK_END)
                rest = np.ascontiguousarray(array).view(np.uint8)
                while len(rest):
                    rest = rest[self._file.write(rest.data) :]
            except OSError as error:
                raise OutputError(
                    f"Cannot write a temporary file in {tempfile.tempdir or 'any usual place'}: "
                    f"{error.strerror or error}. A log this large needs 24 to 56 bytes of disk a "
                    "request. Free some space, or set TMPDIR to a folder on a larger disk."
                ) from error
        return _Spilled(self, offset, len(array), array.dtype)

    def get(self, offset: int, size: int, dtype: np.dtype[Any]) -> NDArray[Any]:
        assert self._file is not None
        with self._lock:
            self._file.seek(offset)
            return np.frombuffer(self._file.read(size * dtype.itemsize), dtype, size)


@dataclass(frozen=True)
class _Spilled:
    spill: _Spill
    offset: int
    size: int
    dtype: np.dtype[Any]

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        first, stop, _ = rows.indices(self.size)
        return self.spill.get(self.offset + first * self.dtype.itemsize, stop - first, self.dtype)
