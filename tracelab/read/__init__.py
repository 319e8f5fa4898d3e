"""Files and frames in, traces out."""

from tracelab.read.log import open_log, parse_moment, write_trace
from tracelab.read.options import Limits, ReadOptions

__all__ = ["Limits", "ReadOptions", "open_log", "parse_moment", "write_trace"]
