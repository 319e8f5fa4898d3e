"""Solve or simulate any textbook model. The compiled kernels load only when one is needed."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from tracelab import theory
from tracelab.simulation.sampling import check_requests, sampler
from tracelab.theory import Solution, Spec
from tracelab.theory.solver import pooled, with_cheapest, with_percentiles

if TYPE_CHECKING:
    from tracelab.trace import Trace


def simulate(
    spec: Spec, requests: int = 100_000, seed: int = 0, distribution: str = "gamma"
) -> Trace:
    """A trace of the model, starting empty. Separate lines are named in its `server` column."""
    check_requests(requests)
    draw = sampler(seed, distribution)

    from tracelab.simulation import single
    from tracelab.simulation.traces import as_trace, numbered

    run = single.run(spec, requests, draw)
    labels = {"server": numbered("line", run.line), "user": numbered("user", run.user)}
    return as_trace(run.passage, labels, starts=spec.discipline == "fcfs")


def solve(
    spec: Spec, distribution: str = "gamma", seed: int = 0, requests: int = 1_000_000
) -> Solution:
    """The steady state by formula, or by simulation where no formula covers the model."""
    sampler(seed, distribution)  # refuses bad options whether or not they come to be used
    check_requests(requests)

    def by_run(model: Spec) -> Solution:
        from tracelab.simulation import steady

        crowd = model.users or min(model.load, model.capacity or model.load)
        length = max(requests, 1000, min(int(100 * crowd), 10 * requests))
        return steady.estimate(model, length, sampler(seed, distribution))

    def estimate(model: Spec) -> Solution:
        return theory.solve(model) if _by_formula(model, distribution) else by_run(model)

    solution = estimate(spec)
    if _by_formula(spec, distribution):
        lacks_times = solution.stable and solution.response is None
        return _with_times_of(by_run(spec), solution) if lacks_times else solution
    if spec.lines > 1 and not spec.jockeying:
        solution = replace(solution, shared_line_W=estimate(pooled(spec)).W)
    return with_cheapest(spec, solution, estimate)


def _with_times_of(run: Solution, exact: Solution) -> Solution:
    return with_percentiles(
        replace(
            exact,
            method=f"{exact.method}, with percentiles by simulation",
            response=run.response,
            wait=run.wait,
            wait_probability=run.wait_probability,
        )
    )


def _by_formula(spec: Spec, distribution: str) -> bool:
    """The formulas take general times to be gamma."""
    shaped = distribution != "gamma" and {spec.service_cv, spec.arrival_cv} - {0, 1}
    return not spec.stable or (theory.has_formula(spec) and not shaped)


def load_curve(
    spec: Spec, distribution: str = "gamma", seed: int = 0
) -> tuple[tuple[float, Solution], ...]:
    """The model at other loads, its own among them: pairs of λ (or users) and the solution."""
    if _by_formula(spec, distribution) and theory.solve(spec, percentiles=False).response:
        return theory.load_curve(spec)
    return theory.load_curve(spec, lambda other: solve(other, distribution, seed, 200_000), 20)
