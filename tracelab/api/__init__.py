"""One function a command. Fitting and simulation load only when a call needs them."""

from tracelab.api.logs import analyze, compare, convert, plan, predict, report
from tracelab.api.models import simulate, solve
from tracelab.render.stored import json_schema, load
from tracelab.theory import birth_death

__all__ = [
    "analyze",
    "birth_death",
    "compare",
    "convert",
    "json_schema",
    "load",
    "plan",
    "predict",
    "report",
    "simulate",
    "solve",
]
