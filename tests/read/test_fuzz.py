"""Damaged logs give a trace or a clear refusal, and nothing else.

`TRACELAB_FUZZ=200 pytest tests/read/test_fuzz.py` tries that many mutations of each format.
"""

import os
import random

import pytest
from read.writers import DATA, WRITERS, random_trace

from tracelab.errors import TracelabError
from tracelab.read import FORMATS

ROUNDS = int(os.environ.get("TRACELAB_FUZZ", "1"))
PIECES = [
    *(bytes([byte]) for byte in b'\n\r\t\0"\\,;|:.-=*^$#[]{} x09\xff'),
    *(b"9" * 30, b"1e400", b"nan", b"null", b"[]", b"{}", b'""', b"\\ud800", b"\x1b]0;x\x07"),
    *("٣".encode(), "²".encode(), "\u202e".encode(), b"\n#Fields: a\n", b"\nx^"),
]
OPTIONS = {
    "by": ["class", "server", "status", "path", "outcome", "arrival", "file"],
    "gauge": ["status", "duration", "arrival"],
    "where": [("status=2*",), ("class!=x",), ("outcome=error",), ("service=shop",)],
    "timezone": ["Europe/Berlin", "-03:30"],
    "unit": ["ns", "d"],
    "stamp": ["start", "end"],
    "decimal": ["comma"],
    "format": FORMATS,
    **{
        role: ["time", "status", "request", "departure"]
        for role in ("arrival", "start", "duration", "date")
    },
}
SEEDS = {name: (w.write(random_trace(9, 3, w.step)), w.options) for name, w in WRITERS.items()}
SEEDS |= {path.name: (path.read_bytes()[:700], {}) for path in sorted(DATA.glob("awkward/*.csv"))}
SEEDS["events"] = ("time,id,event\n1,a,in\n2,a,start\n2,b,drop\n3,a,out\n", {})
SEEDS["converted"] = ((DATA / "trace-v1.csv").read_bytes(), {})


def mutated(content, rng):
    data = bytearray(content)
    for _ in range(rng.choice([1, 2, 5])):
        at = rng.randrange(len(data) + 1)
        old, new = bytes(data[at : at + rng.choice([0, 1, 1, 3, 12])]), rng.choice([b"", *PIECES])
        if old and rng.random() < 0.4:  # the same fault on every line
            data = data.replace(old, new)
        else:
            data[at : at + len(old)] = new
    return bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.15 else data)


def check(read, content, **options):
    try:
        trace = read(content, **options)
    except TracelabError as refusal:
        said = str(refusal)
        # The last resort is for damaged Parquet, and must not hide a fault of the reader's.
        assert content.startswith(b"PAR1") or "Check that it is whole" not in said, content
    else:
        frame, reading = trace.frame, trace.reading
        assert frame["arrival"].null_count() == frame["outcome"].null_count() == 0, content
        assert not (frame["departure"] < frame["arrival"]).any(), content
        labels = (v for column in frame for v in column if isinstance(v, str))
        said = "".join([*reading.notes, *reading.columns.values(), *labels])
        said += "".join(row.text + row.cause for row in reading.skipped_rows)
    assert not any(c < " " or "\x7f" <= c <= "\x9f" for c in said.replace("\n", "")), content


def case(name, seed):
    """A damaged log, or a sound one with flags that may not suit it."""
    rng = random.Random(f"{name}{seed}")
    content, options = SEEDS[name]
    content = content.encode() if isinstance(content, str) else content
    if rng.random() < 0.6:
        return mutated(content, rng), options
    return content, options | {
        flag: rng.choice(OPTIONS[flag]) for flag in rng.sample([*OPTIONS], rng.choice([1, 2]))
    }


@pytest.mark.parametrize("name", SEEDS)
def test_mutations(read, name):
    for seed in range(ROUNDS):
        content, options = case(name, seed)
        check(read, content, **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("haproxy tcp", {"where": ("status=2*",)}),  # a field with no values at all
        ("sacct aligned", {"stamp": "end"}),  # two moments, so no one stamp to move
        ("events", {"date": "time"}),  # events left without a time
    ],
)
def test_what_the_fuzzer_found(read, name, options):
    check(read, SEEDS[name][0].encode(), **options)
