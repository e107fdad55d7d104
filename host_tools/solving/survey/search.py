"""Tries every place for one beacon, given the path."""

from collections.abc import Callable

import numpy as np

from host_tools.solving.survey.path import Path

# Beacons are looked for this far beyond the walk, and at these heights over the floor.
_MARGIN_M = 6.0
USUAL_HEIGHT_M = 2.0
_HEIGHTS_M = np.arange(0, 4.6, 0.3)
_GRID_POINTS = 1200
_AROUND = np.stack(np.meshgrid(*[[-1, 0, 1]] * 3), axis=-1).reshape(-1, 3)

Merit = Callable[[np.ndarray], np.ndarray]


def over_floor(merit: Merit, path: Path) -> np.ndarray:
    """The best place at the usual height, to half a metre or so."""
    low, high = path.position_m[:, :2].min(0) - _MARGIN_M, path.position_m[:, :2].max(0) + _MARGIN_M
    step_m = np.sqrt(np.prod(high - low) / _GRID_POINTS)
    axes = [np.arange(start, end, step_m) for start, end in zip(low, high, strict=True)]
    return _best(merit, np.stack(np.meshgrid(*axes, [USUAL_HEIGHT_M]), axis=-1).reshape(-1, 3))


def near(merit: Merit, place_m: np.ndarray) -> np.ndarray:
    """The best place at any height near this one, to a tenth of a metre.

    A beacon's images in the floor and the ceiling are right below and above it, and fit nearly as well.
    """
    columns_m = place_m * [1, 1, 0] + 0.35 * _AROUND[_AROUND[:, 2] == 0]
    place_m = _best(merit, (columns_m + np.outer(_HEIGHTS_M, [0, 0, 1])[:, None]).reshape(-1, 3))
    for step_m in (0.3, 0.2, 0.1):
        place_m = _best(merit, place_m + step_m * _AROUND)
    return place_m


def _best(merit: Merit, places_m: np.ndarray) -> np.ndarray:
    return places_m[merit(places_m).argmax()]
