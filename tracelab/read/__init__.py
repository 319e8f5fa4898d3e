"""Files and frames in, traces out.

A file is opened once (`detect`): its bytes become blocks of lines (`sources`, `text`), and a
sample of them gives a splitter and a `Layout` (`formats`, `guess`). One parser (`rows`) then turns
each block's fields into a batch of the trace.
"""

from tracelab.read.formats import FORMATS
from tracelab.read.log import open_log
from tracelab.read.moment import parse_moment
from tracelab.read.options import Limits, ReadOptions
from tracelab.read.sources import input_files
from tracelab.read.stored import write_trace
from tracelab.read.usable import refuse_unusable

__all__ = [
    "FORMATS",
    "Limits",
    "ReadOptions",
    "input_files",
    "open_log",
    "parse_moment",
    "refuse_unusable",
    "write_trace",
]
