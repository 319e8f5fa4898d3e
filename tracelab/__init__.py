"""From a request log to a capacity forecast."""
