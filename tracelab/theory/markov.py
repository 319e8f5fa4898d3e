"""One line whose state is a birth-death chain.

λ_n is λ, or (N - n)/Z for a population, times the chance of joining; μ_n is min(n, c)μ plus
(n - c)θ for those who give up. With no waiting line (infinite servers, K = c, processor sharing)
the state probabilities hold for any distribution of service.
"""

import math
from dataclasses import replace

import numpy as np

from tracelab.arrays import Floats
from tracelab.theory import sojourn
from tracelab.theory.chain import follow
from tracelab.theory.distribution import NO_TIME, Distribution, exponential
from tracelab.theory.results import Steady
from tracelab.theory.spec import Spec

LISTED_STATES = 100_000


def never_waits(spec: Spec) -> bool:
    return spec.servers is None or min(spec.capacity or math.inf, spec.users or math.inf) <= (
        spec.servers
    )


def erlang_states(servers: int, load: float) -> tuple[Floats, float]:
    """P_0 … P_(c-1) of M/M/c, and Erlang's C, the probability of all the states above.

    Those act as one state that is left at the rate cμ - λ.
    """

    def rates(size: int) -> tuple[Floats, Floats]:
        deaths = np.arange(1.0, size + 1)
        deaths[-1] -= load if size == servers else 0
        return np.full(size, load), deaths

    states = follow(rates, servers)
    return states[:servers], float(states[servers:].sum())


def with_geometric_tail(head: Floats, mass: float, ratio: float) -> Floats:
    length = math.log(1e-12) / math.log(ratio) if 0 < ratio < 1 else 0
    steps = np.arange(min(int(length) + 1, LISTED_STATES))
    return np.concatenate([head, mass * (1 - ratio) * ratio**steps])


def erlang_c(spec: Spec, servers: int, rate: float) -> Steady:
    """M/M/c: whoever waits does so for an exponential time of rate cμ - λ."""
    head, waits = erlang_states(servers, spec.load)
    states = with_geometric_tail(head, waits, spec.load / servers)
    delay = spec.service_time / (servers - spec.load)
    steady = Steady(
        method="Erlang C formula" if servers > 1 else "M/M/1 formula",
        offered=rate,
        admitted=rate,
        throughput=rate,
        Lq=rate * waits * delay,
        wait_probability=waits,
        states=states,
        seen=states,
        wait=exponential(delay, waits),
        response=sojourn.erlang_c_response(waits, delay, spec.service_time),
    )
    return _shared(spec, steady, states) if spec.discipline == "ps" else steady


def limited(spec: Spec) -> Steady:
    """A line that a capacity, a population, impatience or infinite servers keep finite."""
    servers = spec.servers or math.inf
    quitting = 1 / spec.patience if spec.patience else 0.0

    def rates(size: int) -> tuple[Floats, Floats]:
        n = np.arange(size + 1.0)
        deaths = np.minimum(n, servers) / spec.service_time + np.maximum(n - servers, 0) * quitting
        return (_offered(spec, n) * _joining(spec, n))[:-1], deaths[1:]

    states = follow(rates, min(filter(None, (spec.capacity, spec.users)), default=None))
    n = np.arange(float(len(states)))
    offered = states * _offered(spec, n)
    joining = _joining(spec, n)
    total, admitted = float(offered.sum()), float(offered @ joining)
    found = offered * joining / admitted
    waiting = float(states @ np.maximum(n - servers, 0))
    steady = Steady(
        method=_method(spec),
        offered=total,
        admitted=admitted,
        throughput=float(states @ np.minimum(n, servers)) / spec.service_time,
        Lq=waiting,
        blocking=float(offered @ (1 - joining)) / total,
        abandonment=waiting * quitting / total,
        wait_probability=min(1.0, float(found[n >= servers].sum())),
        states=states,
        seen=offered / total,
    )
    if not steady.wait_probability and (never_waits(spec) or spec.discipline == "fcfs"):
        return replace(steady, wait=NO_TIME, response=sojourn.service(spec))
    if spec.discipline == "ps":
        return _shared(spec, steady, found)
    wait, response = sojourn.in_order(spec, found, waiting / admitted, steady.throughput / admitted)
    return replace(steady, wait=wait, response=response)


def _shared(spec: Spec, steady: Steady, found: Floats) -> Steady:
    """Processor sharing keeps the states and the means, and spreads the times differently."""
    response: Distribution | None = None
    if spec.service_cv == 1 and spec.arrival_cv == 1:
        n = np.arange(float(len(found)))
        mean = steady.Lq / steady.admitted + spec.service_time
        response = sojourn.shared(spec, found, _offered(spec, n) * _joining(spec, n), mean)
    return replace(
        steady,
        method="processor-sharing formula",
        wait_probability=None,
        wait=None,
        response=response,
        notes=("Nobody waits under processor sharing: Wq is the time that sharing adds.",),
    )


def _offered(spec: Spec, n: Floats) -> Floats:
    if spec.users is None:
        return np.full(len(n), spec.arrival_rate)
    # Users who never think are the limit of those who hardly do.
    return (spec.users - n) / (spec.think_time or 1e-14 * spec.service_time)


def _joining(spec: Spec, n: Floats) -> Floats:
    place = np.maximum(n + 1 - (spec.servers or math.inf), 0)
    return np.where(n < (spec.capacity or math.inf), (1 - spec.balking) ** place, 0.0)


def _method(spec: Spec) -> str:
    if spec.users or spec.balking:
        return "birth-death chain"
    if spec.servers is None:
        return "infinite-server formula"
    if spec.capacity == spec.servers:
        return "Erlang B formula"
    return "Erlang A formula" if spec.patience and not spec.capacity else "birth-death chain"
