"""Where listeners are, from the chirps of one player that draws a gesture."""

from host_tools.solving.neighbours.finding import METHODS, find_neighbours
from host_tools.solving.neighbours.neighbour import Neighbour

__all__ = ["METHODS", "Neighbour", "find_neighbours"]
