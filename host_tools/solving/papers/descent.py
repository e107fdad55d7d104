"""The least of a cost over the floor, where the cost has corners and gradients would mislead."""

from collections.abc import Callable

import numpy as np

_GRID = np.add.outer(np.linspace(-1, 1, 11), 1j * np.linspace(-1, 1, 11)).ravel()
_GRID = _GRID[np.argsort(abs(_GRID))]  # of equal places, the nearest wins
_FINEST_M = 0.002


def descend(cost: Callable[[np.ndarray], np.ndarray], place: complex, reach_m: float) -> complex:
    """By ever finer grids round `place`. Places are x + iy."""
    while reach_m > _FINEST_M:
        tried = place + reach_m * _GRID
        place = complex(tried[cost(tried).argmin()])
        reach_m /= 2.5
    return place
