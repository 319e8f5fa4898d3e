"""The birth-death chain: P_n ∝ (λ_0 ⋯ λ_(n-1)) / (μ_1 ⋯ μ_n), in logarithms."""

from collections.abc import Callable, Sequence

import numpy as np

from tracelab.arrays import Floats
from tracelab.errors import UsageError

Rates = Sequence[float] | Floats | Callable[[int], float]

MOST_STATES = 2**22
_NEGLIGIBLE = 1e-30


def birth_death(births: Rates, deaths: Rates, capacity: int | None = None) -> Floats:
    """The steady-state probabilities P_0, P_1, ... for any rates.

    Rates are sequences (λ_0 … λ_(K-1) and μ_1 … μ_K), or functions of the state n. With functions
    and no `capacity`, the chain is followed until its states have become negligible.
    """
    sizes = {len(rates) for rates in (births, deaths) if not callable(rates)}
    sizes |= set() if capacity is None else {capacity}
    if len(sizes) > 1:
        raise UsageError("A chain of capacity K needs K birth rates and K death rates.")

    def rates(size: int) -> tuple[Floats, Floats]:
        return _listed(births, 0, size), _listed(deaths, 1, size)

    return _balance(*rates(sizes.pop())) if sizes else follow(rates)


def follow(rates: Callable[[int], tuple[Floats, Floats]], capacity: int | None = None) -> Floats:
    """Solve ever longer starts of a chain, until its end is reached or no longer matters."""
    size = 128
    while size <= MOST_STATES:
        probabilities = _balance(*rates(min(size, capacity or size)))
        if capacity and capacity <= size:
            return probabilities
        if probabilities[-1] < _NEGLIGIBLE:
            return probabilities
        size *= 2
    raise UsageError(
        f"The chain has not settled after {MOST_STATES:,} states: it is unstable or too large. "
        "Lower the load, or give a smaller capacity."
    )


def _listed(rates: Rates, first: int, size: int) -> Floats:
    values = [rates(n) for n in range(first, first + size)] if callable(rates) else rates
    return np.asarray(values, dtype=np.float64)


def _balance(births: Floats, deaths: Floats) -> Floats:
    if not (np.isfinite(births + deaths).all() and (births >= 0).all() and (deaths > 0).all()):
        raise UsageError("Birth rates must be finite and not negative, and death rates positive.")
    with np.errstate(divide="ignore"):
        weights = np.concatenate([[0.0], np.cumsum(np.log(births) - np.log(deaths))])
    probabilities: Floats = np.exp(weights - weights.max())
    return probabilities / float(probabilities.sum())
