"""A model and a change -> a prediction; sizing; backtests."""
