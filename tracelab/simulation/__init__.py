"""Traces from models, and the steady state where no formula gives it."""

from tracelab.simulation.models import load_curve, simulate, solve

__all__ = ["load_curve", "simulate", "solve"]
