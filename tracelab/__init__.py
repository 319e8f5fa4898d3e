"""From a request log to a capacity forecast.

    result = tracelab.predict("access.log", "lambda=1.6x")
    result.predictions[0].W

Times are seconds and rates are per second. What `__all__` lists is the public API.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tracelab.errors import InputError, OutputError, TracelabError, UsageError

if TYPE_CHECKING:
    from tracelab.api import (
        analyze,
        birth_death,
        compare,
        convert,
        json_schema,
        load,
        plan,
        predict,
        report,
        simulate,
        solve,
    )
    from tracelab.results import Analysis, NetworkSolution, Result, Solution, WrittenTrace

__all__ = [
    "Analysis",
    "InputError",
    "NetworkSolution",
    "OutputError",
    "Result",
    "Solution",
    "TracelabError",
    "UsageError",
    "WrittenTrace",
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

if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> object:
        """Import on first use, which keeps `tracelab --help` quick."""
        if name not in __all__:
            raise AttributeError(f"module 'tracelab' has no attribute {name!r}")
        home = "tracelab.results" if name[0].isupper() else "tracelab.api"
        return getattr(import_module(home), name)

    def __dir__() -> list[str]:
        return __all__
