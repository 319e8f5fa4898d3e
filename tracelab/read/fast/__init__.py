"""A compiled path for large text logs, with the general parser behind it.

The scanner knows only how to read times. Everything else about a line (its outcome, its labels,
whether --where keeps it) comes from the general parser, which reads one line for each signature:
each combination of the other fields that matter. That line also checks the scanner's times.
Lines that the scanner is not sure of go to the general parser too, and come back in their place.
"""

from tracelab.read.fast.blocks import QuickParser, parser_for

__all__ = ["QuickParser", "parser_for"]
