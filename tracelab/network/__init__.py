"""Networks of stations, from a description or from a log of visits."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tracelab.network.description import read_network as read_network
    from tracelab.network.fitted import NetworkFit as NetworkFit
    from tracelab.network.fitted import fit_network as fit_network
    from tracelab.network.journeys import read_journeys as read_journeys
    from tracelab.network.model import Network as Network
    from tracelab.network.solver import network_curve as network_curve
    from tracelab.network.solver import simulate_network as simulate_network
    from tracelab.network.solver import solve_network as solve_network
else:
    _HOMES = {
        "description": ("read_network",),
        "fitted": ("NetworkFit", "fit_network"),
        "journeys": ("read_journeys",),
        "model": ("Network",),
        "solver": ("network_curve", "simulate_network", "solve_network"),
    }

    def __getattr__(name: str) -> object:
        """Import on first use: every command loads this package, and few need its kernels."""
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
