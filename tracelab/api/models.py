"""The functions that need no log.

A model is Kendall's notation, such as "M/M/2" or "M/G/3/7", or the path of a network's `.toml`.
"""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from tracelab import simulation
from tracelab.api.arguments import File, Modelling, Quantity, Texts, check_keywords, several
from tracelab.errors import UsageError
from tracelab.render.saving import check_output
from tracelab.results import NetworkSolution, Solution, WrittenTrace
from tracelab.theory import parse_spec

if TYPE_CHECKING:
    from tracelab.network import Network

Distribution = Literal["gamma", "lognormal"]


def solve(
    model: File,
    *,
    what_if: Texts = (),
    server_cost: Quantity = None,
    waiting_cost: Quantity = None,
    distribution: Distribution = "gamma",
    seed: int = 0,
    **options: Unpack[Modelling],
) -> Solution | NetworkSolution:
    """The steady state, by formula where there is one and else by simulation.

    `what_if` applies to a network, and the rest to a single queue.
    """
    check_keywords(options, Modelling.__annotations__)
    costs = {"server_cost": server_cost, "waiting_cost": waiting_cost}
    if described := _network(model, {**options, **costs}, distribution):
        from tracelab import network

        return NetworkSolution(
            **vars(network.solve_network(described, several(what_if), seed)),
            curve=partial(network.network_curve, described, seed),
        )
    if what_if:
        raise UsageError("--what-if changes a network. For one queue, change the model's flags.")
    spec = parse_spec(str(model), server_cost=server_cost, waiting_cost=waiting_cost, **options)
    return Solution(
        **vars(simulation.solve(spec, distribution, seed)),
        curve=partial(simulation.load_curve, spec, distribution, seed),
    )


def simulate(
    model: File,
    output: File,
    *,
    requests: int = 100_000,
    distribution: Distribution = "gamma",
    seed: int = 0,
    **options: Unpack[Modelling],
) -> WrittenTrace:
    """Write a trace of the model, in `.parquet` or `.csv`. One seed gives one trace."""
    from tracelab.read import write_trace

    check_keywords(options, Modelling.__annotations__)
    if described := _network(model, dict(options), distribution):
        from tracelab.network import simulate_network

        check_output(Path(output), [Path(model)])
        trace = simulate_network(described, requests, seed)
    else:
        spec = parse_spec(str(model), **options)
        trace = simulation.simulate(spec, requests, seed, distribution)
    reading, rows = write_trace(trace, Path(output))
    return WrittenTrace(output=str(output), rows=rows, input=reading, warnings=reading.caveats)


def _network(model: File, options: dict[str, Any], distribution: str) -> "Network | None":
    if not os.fspath(model).lower().endswith(".toml"):
        return None
    if distribution != "gamma" or any(value is not None for value in options.values()):
        raise UsageError(
            f"{model} describes the whole network, so the flags of a single queue do not apply. "
            "Edit the file, or give solve a --what-if such as lambda=2x,db.servers=2."
        )
    from tracelab.network import read_network

    return read_network(Path(model))
