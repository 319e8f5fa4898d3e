"""Open clean CSV, Parquet, nginx and HAProxy logs, in memory."""

import gzip
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from tracelab.errors import InputError
from tracelab.files import replacing
from tracelab.read.options import ReadOptions
from tracelab.trace import OUTCOME, Log, Reading, Trace, collect

NGINX = (
    r'^\S+ \S+ (?P<user>\S+) \[(?P<time>[^\]]+)\] "(?P<class>\S+ [^ ?]+)[^"]*" (?P<status>\d+) .*"'
    r"(?: msec=(?P<msec>\S+))? rt=(?P<rt>\S+) upstream=(?P<server>\S+)"
)
HAPROXY = (
    r"\[(?P<time>[^\]]+)\] \S+ (?P<server>\S+) (?P<TR>\d+)/(?P<Tw>\d+)/\d+/\d+/(?P<Ta>\d+) "
    r'(?P<status>\d+) .*"(?P<class>\S+ [^ ?]+)'
)


def open_log(source: Any, options: ReadOptions | None = None) -> Log:
    options = options or ReadOptions()
    if isinstance(source, list | tuple):
        traces = [collect(open_log(one, options)) for one in source]
        return Trace(pl.concat([t.frame for t in traces], how="diagonal"), traces[0].reading)
    if isinstance(source, str | Path):
        frame, reading = _file(Path(source))
        reading = replace(reading, files=(str(source),))
    else:
        frame, reading = _table(pl.DataFrame(source), "frame")
    extra = {"group": pl.col(options.by).cast(pl.String)} if options.by else {}
    extra |= {"gauge": pl.col(options.gauge).cast(pl.Float64)} if options.gauge else {}
    labels = pl.col("^(server|class|station|user|id)$").cast(pl.String).replace("-", None)
    times = pl.col("^(arrival|start|departure|outcome)$")
    return Trace(frame.select(times, labels, **extra), reading)


def parse_moment(text: str, reading: Reading) -> int:
    if reading.timezone is None:
        return round(float(text) * 1e9)
    return int(pl.Series([text]).str.to_datetime(time_unit="ns").dt.epoch("ns")[0])


def write_trace(log: Log, path: Path | str) -> None:
    frame = collect(log).frame
    frame = frame.with_columns(pl.col("^(arrival|start|departure)$") / 1e9)
    with replacing(Path(path)) as scratch:
        (frame.write_csv if str(path).endswith(".csv") else frame.write_parquet)(scratch)


def _file(path: Path) -> tuple[pl.DataFrame, Reading]:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    data = path.read_bytes()
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    if data.startswith(b"PAR1"):
        return _table(pl.read_parquet(data), "parquet")
    if b'"GET ' not in data[:500]:
        return _table(pl.read_csv(data, try_parse_dates=True, infer_schema_length=None), "csv")
    nginx = b" rt=" in data[:500]
    lines = pl.Series(data.decode().splitlines())
    frame = lines.str.extract_groups(NGINX if nginx else HAPROXY).struct.unnest()
    frame = frame.drop_nulls("time").with_columns(
        pl.col("class").str.replace_all(r"/\d+", "/:id"),
        outcome=pl.col("status").replace_strict({"503": "rejected"}, default="completed"),
    )
    frame = frame.cast({"outcome": OUTCOME})
    if nginx:
        fine = frame["msec"][0] is not None
        local = pl.col("time").str.to_datetime("%d/%b/%Y:%T %z").dt.epoch("ns")
        end = _seconds("msec") if fine else local
        frame = frame.with_columns(arrival=end - _seconds("rt"), departure=end)
        reading = Reading("nginx", stamp="end", unit="s", resolution=0.001 if fine else 1.0)
    else:
        begin = pl.col("time").str.to_datetime("%d/%b/%Y:%T%.f").dt.epoch("ns")
        read, wait, total = (pl.col(name).cast(pl.Int64) * 10**6 for name in ("TR", "Tw", "Ta"))
        frame = frame.with_columns(
            arrival=begin, start=begin + read + wait, departure=begin + total
        )
        reading = Reading("haproxy", stamp="start", unit="ms", resolution=0.001)
    return frame, replace(reading, duration_resolution=0.001, timezone="UTC")


def _seconds(name: str) -> pl.Expr:
    return (pl.col(name).cast(pl.Float64) * 1e6).round().cast(pl.Int64) * 1000


def _table(frame: pl.DataFrame, name: str) -> tuple[pl.DataFrame, Reading]:
    times = [c for c in ("time", "arrival", "start", "departure") if c in frame.columns]
    if not times:
        raise InputError("No column holds arrival times. Name it with --arrival.")
    dated = frame.schema[times[0]].is_temporal()
    frame = frame.with_columns(pl.col(c).dt.epoch("ns") if dated else _seconds(c) for c in times)
    if "event" in frame.columns:
        frame = frame.pivot("event", index="id", values="time")
    given = pl.col("outcome") if "outcome" in frame.columns else pl.lit("completed")
    outcome = given.cast(pl.String).replace("served", "completed")
    outcome = pl.when(pl.col("departure").is_null()).then(pl.lit("unfinished")).otherwise(outcome)
    coarse = (frame["arrival"] % 10**9 == 0).all()
    return frame.with_columns(outcome=outcome.cast(OUTCOME)), Reading(
        name, stamp="both", resolution=1.0 if coarse else 1e-6, timezone="UTC" if dated else None
    )
