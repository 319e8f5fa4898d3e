"""One random trace, written in every format, reads back the same."""

import os
import pickle

import pytest
from read.writers import WRITERS, random_trace, stays

from tracelab.read import FORMATS, ReadOptions, open_log
from tracelab.trace import collect

OUTCOMES = {200: "completed", 404: "completed", 500: "error", 503: "rejected"}


def expected(trace, floored):
    """A stamp in whole seconds stays on its second, and the stay keeps its length."""
    lost = [getattr(request, floored) % 1000 if floored else 0 for request in trace]
    return [(r.arrival - cut, r.departure - cut) for r, cut in zip(trace, lost, strict=True)]


@pytest.mark.parametrize("seed", range(int(os.environ.get("TRACELAB_FUZZ", "1"))))
@pytest.mark.parametrize("name", WRITERS)
def test_the_trace_comes_back(read, name, seed):
    writer = WRITERS[name]
    trace = random_trace(seed, step=writer.step)
    got = read(writer.write(trace), **writer.options)
    assert (got.reading.format, got.reading.skipped) == (writer.format, 0)
    assert stays(got) == expected(trace, writer.floored)
    assert got.reading.resolution == (1.0 if writer.floored else writer.step / 1000)
    if writer.http:
        classes = ["GET /search" if "?" in r.path else "GET /item/:id" for r in trace]
        assert got.frame["class"].to_list() == classes
        assert got.frame["outcome"].to_list() == [OUTCOMES[r.status] for r in trace]


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("name", WRITERS)
def test_pickled_parts_of_a_named_format_add_up_to_the_trace(tmp_path, name):
    writer = WRITERS[name]
    trace = random_trace(3, size=22, step=writer.step)
    content = writer.write(trace)
    (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
    named = {"format": writer.format} if writer.format in FORMATS else {}
    log = pickle.loads(
        pickle.dumps(open_log(tmp_path / "log", ReadOptions(**named | writer.options)))
    )
    got = [stay for part in log.parts() for batch in part.batches(()) for stay in stays(batch)]
    assert got == expected(trace, writer.floored)
    assert collect(log).reading.skipped == 0


def test_every_format_has_a_writer():
    assert set(FORMATS) - {writer.format for writer in WRITERS.values()} == {"ltsv"}
