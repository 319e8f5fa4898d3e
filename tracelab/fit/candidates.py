"""The textbook models beside the fitted one, each held against the log."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tracelab.arrays import Floats
from tracelab.fit.demands import Demands
from tracelab.fit.identify import Identified, relative_error
from tracelab.fit.performance import Performance, perform, requests_needed
from tracelab.fit.results import Candidate
from tracelab.fit.structure import Structure, recover
from tracelab.fit.system import System

_REQUESTS = 200_000
_MOST_ERROR = 0.1


@dataclass(frozen=True)
class Observed:
    """What a model has to reproduce."""

    W: float
    quantiles: dict[float, float]
    """Empty where the log's percentiles rest on an assumption."""
    states: Floats | None
    error: float
    """The standard error of W, as a share of it."""
    tail_room: float
    """How far the logarithm of p99 may be off by chance."""


def kendall(system: System) -> str:
    population = system.population
    memoryless = system.poisson or population is not None
    service = "M" if memoryless and system.demands.exponential else "G"
    servers = "c(t)" if system.staffing else str(system.structure.servers or "inf")
    if system.structure.contention:
        servers = "μ(n)"
    parts = ["M" if memoryless else "G", service, servers]
    if population:
        parts += [str(system.capacity or population.users), str(population.users)]
    elif system.capacity:
        parts.append(str(system.capacity))
    patience = system.patience
    return "/".join(parts) + ("" if not patience else "+M" if patience.exponential else "+G")


def observe(found: Identified, states: Floats | None) -> Observed:
    response = np.concatenate([found.sample.entered.response, found.system.bypass])
    shares = () if found.source == "unpaired" else (0.5, 0.95, 0.99)
    quantiles = {share: float(np.quantile(response, share)) for share in shares}
    error = relative_error(found.sample.entered.response)
    system = found.system
    textbook = system.poisson and system.demands.run_length == 1
    if not textbook:
        error = min(error, _MOST_ERROR)  # a log too wild to measure excuses no model
    elif system.stable and not system.self_limiting and system.throughput_limit < math.inf:
        # Batch means understate the error of a log that is short for its load.
        rho = system.arrival_rate / system.throughput_limit
        delayed = max(1 - system.service_time / float(response.mean()), rho**system.servers_worth)
        spread = math.sqrt((1 + system.demands.cv**2) / len(response))
        error = max(error, delayed * spread / (1 - rho))
    return Observed(
        float(response.mean()), quantiles, states, error, (10 if textbook else 5) * error
    )


def compare(found: Identified, observed: Observed, own: Performance | None) -> list[Candidate]:
    """Simplest first. The last is the fitted system, whose assumptions hold by construction."""
    system = found.system
    name = kendall(system)
    candidates: list[Candidate] = []
    for rival, flaws in _textbook(found):
        if flaws and kendall(rival) not in [name, *(other.name for other in candidates)]:
            replayed = min(requests_needed(rival), _REQUESTS) if rival.stable else None
            performance = perform(rival, replayed) if replayed else None
            candidate = _held_against(kendall(rival), performance, observed)
            candidates.append(replace(candidate, adequate=False, reason=_sentence(flaws)))
    return [*candidates, _held_against(name, own, observed)]


def _held_against(name: str, performance: Performance | None, observed: Observed) -> Candidate:
    if performance is None:
        reason = "It has no steady state at this load, so only its demands could be tested."
        return Candidate(name, False, True, reason, None, None, None)
    W_error = performance.W / observed.W - 1
    p99 = observed.quantiles.get(0.99)
    p99_error = performance.response(0.99) / p99 - 1 if p99 else None
    occupancy = None
    if observed.states is not None:
        states = performance.states()
        length = max(len(states), len(observed.states))
        gaps = np.pad(states, (0, length - len(states)))
        gaps[: len(observed.states)] -= observed.states
        occupancy = float(np.abs(np.cumsum(gaps)).max())
    close = abs(math.log1p(W_error)) < max(0.15, 3.5 * observed.error)
    close &= abs(math.log1p(p99_error or 0)) < max(0.4, observed.tail_room)
    reason = "The simplest model whose assumptions hold, and it reproduces the log."
    if not close:
        tail = f" and p99 by {_miss(p99_error)}" if p99_error is not None else ""
        reason = f"It misses the log's mean response by {_miss(W_error)}{tail}."
    return Candidate(name, False, close, reason, W_error, p99_error, occupancy)


def _miss(error: float) -> str:
    return f"{error:+.0%}" if error < 9 else "more than ten times"


def _textbook(found: Identified) -> list[tuple[System, list[str]]]:
    """M/M/1, M/G/1, M/M/c and M/G/c, then the system with one assumption too many."""
    system, served = found.system, found.sample.served
    poisson = system.arrivals.as_poisson()
    admitted = len(found.sample.entered) / max(float(np.ptp(served["arrival"])), 1e-9)
    structure = system.structure
    many = replace(structure, contention=())
    if structure.servers:
        many = replace(many, servers=structure.servers * system.lines.count)
    many_demands = system.demands
    if structure.contention:
        many_demands = Demands.recovered(recover(served.stays, many).demand, served.step)
    shapes: list[tuple[Structure, Demands, list[str]]] = [(many, many_demands, [])]
    if many.servers != 1 and found.source != "calibrated":
        alone = Demands.recovered(recover(served.stays, Structure(1)).demand, served.step)
        shapes.insert(0, (Structure(1), alone, ["more than one request is served at once"]))

    extras = {
        f"arrivals are not Poisson ({system.arrivals.kind})": not system.poisson
        and not system.population,
        "the users form a closed population": system.population,
        f"there are {system.lines.count} separate lines": system.lines.count > 1,
        "a full system rejects requests": system.capacity,
        "requests give up waiting": system.patience,
        "the number of servers varies": system.staffing,
        "service slows with concurrency": structure.contention,
    }
    missed = [flaw for flaw, present in extras.items() if present]
    uneven = [f"service is not exponential (CV {system.demands.cv:.2f})"] * (
        not system.demands.exponential
    )
    models = []
    for shape, demands, flaws in shapes:
        base = System(shape, demands, replace(poisson, rate=admitted))
        models.append((_memoryless(base), flaws + missed + uneven))
        models.append((base, flaws + missed))
    if system.poisson or system.population:
        models.append((_memoryless(system), uneven))
    return models


def _memoryless(system: System) -> System:
    return replace(system, demands=Demands.gamma(system.demands.mean, 1.0))


def _sentence(flaws: list[str]) -> str:
    text = "; ".join(flaws)
    return f"{text[0].upper()}{text[1:]}."
