"""The page of any result."""

from tracelab.render import outline, solutions
from tracelab.render.parts import Page
from tracelab.results import Analysis, NetworkSolution, Result, Solution, WrittenTrace


def page_of(result: Result) -> Page:
    match result:
        case Analysis():
            return outline.page(result)
        case Solution():
            return solutions.queue_page(result)
        case NetworkSolution():
            return solutions.network_page(result)
        case WrittenTrace():
            return solutions.trace_page(result)
    raise TypeError(f"{type(result).__name__} is not the result of a command.")
