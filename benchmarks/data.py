"""Logs of one simulated server, in each format that the speed benchmark reads.

python benchmarks/data.py parquet|csv|nginx|haproxy[.gz] REQUESTS FOLDER
"""

import sys
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
from isal import igzip

from tracelab.files import replacing
from tracelab.simulation import simulate
from tracelab.theory import Spec

SERVER = Spec(arrival_rate=500, service_time=0.05, service_cv=1.2, servers=32)
BEGIN = 1_742_205_600 * 10**9
PIECE = 1_000_000

ARRIVAL, DEPARTURE, START, ROW = map(pl.col, ("arrival", "departure", "start", "row"))


def write(kind: str, requests: int, folder: Path) -> Path:
    """The log's path. One that is there already is used again."""
    path = folder / f"{requests}.{kind}"
    if path.exists():
        return path
    with replacing(path) as scratch:
        if kind == "parquet":
            _write_parquet(requests, scratch)
        else:
            _write_text(kind, requests, scratch)
    return path


def pieces(requests: int) -> Iterator[pl.DataFrame]:
    """The requests in the order in which they left, as a server logs them."""
    begin = BEGIN
    for first in range(0, requests, PIECE):
        trace = simulate(SERVER, min(PIECE, requests - first), seed=first, distribution="lognormal")
        frame = trace.frame.select(ARRIVAL + begin, START + begin, DEPARTURE + begin)
        begin = frame["departure"].max()
        yield frame.sort("departure").with_row_index("row", first)


def _write_parquet(requests: int, path: Path) -> None:
    times = (_moment(ARRIVAL), _moment(DEPARTURE))
    tables = (piece.select(times).to_arrow() for piece in pieces(requests))
    first = next(tables)
    with pq.ParquetWriter(path, first.schema, compression="zstd", use_dictionary=False) as writer:
        for table in chain([first], tables):
            writer.write_table(table, row_group_size=250_000)


def _write_text(kind: str, requests: int, path: Path) -> None:
    name = kind.removesuffix(".gz")
    with path.open("wb") if kind == name else igzip.open(path, "wb", compresslevel=1) as file:
        if name == "csv":
            file.write(b"arrival,departure\n")
        for piece in pieces(requests):
            for rows in piece.iter_slices(50_000):
                lines = rows.select(_LINES[name]())
                file.write(lines.write_csv(include_header=False, quote_style="never").encode())


def _moment(time: pl.Expr) -> pl.Expr:
    return (time // 1000).cast(pl.Datetime("us", "UTC"))


def _ms(time: pl.Expr) -> pl.Expr:
    return time // 1_000_000


def _seconds(ms: pl.Expr) -> pl.Expr:
    return pl.format("{}.{}", ms // 1000, (ms % 1000).cast(pl.String).str.zfill(3))


def _random(below: int, seed: int) -> pl.Expr:
    return ROW.hash(seed) % below


def _pick(choices: list[str], seed: int) -> pl.Expr:
    return _random(len(choices), seed).replace_strict(dict(enumerate(choices)))


def _client() -> pl.Expr:
    return pl.format("10.{}.{}.{}", *(_random(255, seed) for seed in (1, 2, 3)))


def _request() -> pl.Expr:
    stem = _pick(["GET /item/", "GET /item/", "GET /search?page=", "POST /cart/"], 4)
    return pl.format('"{}{} HTTP/1.1"', stem, _random(100_000, 5))


def _status() -> pl.Expr:
    return _pick(["200"] * 45 + ["304", "304", "404", "404", "500"], 6)


def _csv() -> pl.Expr:
    stamps = (_moment(time).dt.strftime("%Y-%m-%dT%H:%M:%S%.6fZ") for time in (ARRIVAL, DEPARTURE))
    return pl.format("{},{}", *stamps)


def _nginx() -> pl.Expr:
    agents = ["Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Firefox/128.0", "curl/8.5.0", "app/4.2"]
    return pl.format(
        '{} - - [{}] {} {} {} "-" "{}" msec={} rt={} upstream=10.0.0.1:8000',
        _client(),
        _moment(DEPARTURE).dt.strftime("%d/%b/%Y:%H:%M:%S +0000"),
        _request(),
        _status(),
        _random(20_000, 7),
        _pick(agents, 8),
        _seconds(_ms(DEPARTURE)),
        _seconds(_ms(DEPARTURE) - _ms(ARRIVAL)),
    )


def _haproxy() -> pl.Expr:
    """With the syslog prefix, without which halog finds no fields."""
    return pl.format(
        "{} lb haproxy[812]: {}:{} [{}] web app/app1 0/{}/0/{}/{} {} {} - - ---- 9/9/8/8/0 0/0 {}",
        _moment(DEPARTURE).dt.strftime("%b %d %H:%M:%S"),
        _client(),
        _random(60_000, 9) + 1024,
        _moment(ARRIVAL).dt.strftime("%d/%b/%Y:%H:%M:%S%.3f"),
        _ms(START) - _ms(ARRIVAL),
        _ms(DEPARTURE) - _ms(START),
        _ms(DEPARTURE) - _ms(ARRIVAL),
        _status(),
        _random(20_000, 7),
        _request(),
    )


_LINES: dict[str, Callable[[], pl.Expr]] = {"csv": _csv, "nginx": _nginx, "haproxy": _haproxy}

if __name__ == "__main__":
    print(write(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3])))
