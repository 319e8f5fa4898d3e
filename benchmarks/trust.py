"""Hold the fit against simulated logs whose truth is known, and rewrite docs/accuracy.md's table.

python benchmarks/trust.py
"""

import itertools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from accuracy import rewrite

from tracelab.fit.demands import Demands
from tracelab.fit.performance import by_replay, requests_needed
from tracelab.forecast.predictions import predict

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from queues import fcfs, fitted, gamma, lognormal, poisson, trace

SERVICE = {
    "exponential": (1.0, lambda rng, n: rng.exponential(1, n)),
    "low-variance": (0.3, lambda rng, n: gamma(rng, 1, 0.3, n)),
    "uniform": (12**-0.5, lambda rng, n: rng.uniform(0.5, 1.5, n)),
    "lognormal": (1.0, lambda rng, n: lognormal(rng, 1, 1, n)),
    "heavy": (2.0, lambda rng, n: gamma(rng, 1, 2, n)),
}
THREE = ("exponential", "low-variance", "heavy")


def simulated(rng, servers, rho, service, requests):
    arrival = poisson(rng, rho * servers, requests)
    return fitted(trace(arrival, fcfs(arrival, SERVICE[service][1](rng, requests), servers)[1]))


def naming(rng):
    cases = list(itertools.product((1, 2, 6), (0.5, 0.8), THREE)) * 5
    right = 0
    for servers, rho, service in cases:
        model = simulated(rng, servers, rho, service, 20_000).model
        right += bool(model) and model.name == f"M/{'MG'[service != 'exponential']}/{servers}"
    yield (
        "Right model named: c of 1, 2, 6; ρ of 0.5, 0.8; CV of 0.3, 1, 2; 20,000 requests",
        f"{right} of {len(cases)}",
    )


def counting(rng):
    errors, open_ended, held = [], 0, 0
    cases = list(itertools.product((2, 9, 15), (0.7, 0.9, 0.99), SERVICE)) * 10
    for servers, rho, service in cases:
        if model := simulated(rng, servers, rho, service, 400).model:
            low, high = model.servers_range
            errors.append(abs((model.servers or low) - servers))
            open_ended += model.servers is None
            held += low <= servers <= (high or np.inf)
    yield (
        "c from 400 requests: c of 2, 9, 15; ρ of 0.7, 0.9, 0.99; five distributions",
        f"mean absolute error {np.mean(errors):.2f} over {len(cases)} logs. The range held c in "
        f"{held}; {open_ended} gave only a lower bound, which is scored as the answer; "
        f"{len(cases) - len(errors)} gave no model",
    )


def coverage(rng):
    for service in ("low-variance", "exponential", "lognormal", "heavy"):
        cv = SERVICE[service][0]
        truth = 1 + 0.8 * (1 + cv**2) / (2 * (1 - 0.8))  # Pollaczek-Khinchine
        fits = (simulated(rng, 1, 0.5, service, 8000) for _ in range(100))
        ends = [predict(fit, "lambda=0.8/s").W_interval or (0, 0) for fit in fits]
        low, high = np.array([(low, np.inf if high is None else high) for low, high in ends]).T
        yield (
            f"95% interval of W at ρ = 0.8, from 8,000 M/G/1 requests at ρ = 0.5; "
            f"{service}, CV {cv:g}",
            f"held the truth in {np.sum((low <= truth) & (truth <= high))} of 100; "
            f"median high/low {np.median(high / low):.2f}",
        )


def noise(rng):
    errors = []
    system = simulated(rng, 1, 0.5, "exponential", 8000).system
    for service in THREE * 10:
        demands = Demands(SERVICE[service][1](rng, 20_000))
        busy = replace(system, demands=demands, load=0.9 / demands.mean / system.arrival_rate)
        truth = demands.mean * (1 + 0.9 * (1 + demands.cv**2) / (2 * (1 - 0.9)))
        errors.append(by_replay(busy, requests_needed(busy)).W / truth - 1)
    yield (
        "Noise of a replay at ρ = 0.9, against Pollaczek-Khinchine; CV of 0.3, 1, 2",
        f"{np.sqrt(np.mean(np.square(errors))):.1%} root mean square over {len(errors)} runs, "
        f"{np.max(np.abs(errors)):.1%} at worst",
    )


if __name__ == "__main__":
    trials = naming, counting, coverage, noise
    rows = [row for seed, trial in enumerate(trials) for row in trial(np.random.default_rng(seed))]
    rewrite("simulated", [("Trial", "Result"), *rows])
