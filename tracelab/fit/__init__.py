"""Trace -> Model. `fitting.fit` is the way in."""
