"""Queueing formulas: no data and no I/O."""

from tracelab.theory.chain import birth_death
from tracelab.theory.distribution import Distribution
from tracelab.theory.results import Approximation, Solution
from tracelab.theory.solver import has_formula, load_curve, solve
from tracelab.theory.spec import Spec, parse_spec

__all__ = [
    "Approximation",
    "Distribution",
    "Solution",
    "Spec",
    "birth_death",
    "has_formula",
    "load_curve",
    "parse_spec",
    "solve",
]
