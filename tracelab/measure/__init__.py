"""Trace -> N(t), the estimators, and Little's check."""

from tracelab.measure.intervals import batch_means
from tracelab.measure.little import with_checks
from tracelab.measure.measurement import measure
from tracelab.measure.runs import NEVER
from tracelab.measure.sampling import blocks
from tracelab.measure.stages import Stages, stages, within_servers

__all__ = [
    "NEVER",
    "Stages",
    "batch_means",
    "blocks",
    "measure",
    "stages",
    "with_checks",
    "within_servers",
]
