"""Networks of stations, from a description or from a log of visits."""

from tracelab.network.description import read_network
from tracelab.network.journeys import Journeys, read_journeys
from tracelab.network.model import Network
from tracelab.network.solver import network_curve, simulate_network, solve_network

__all__ = [
    "Journeys",
    "Network",
    "network_curve",
    "read_journeys",
    "read_network",
    "simulate_network",
    "solve_network",
]
