"""Catches a site file in a left-handed frame, as when x and y are swapped.

Its mirror image of the true track explains the sound along every straight, so it passes for a poor fix.
"""

from dataclasses import replace

import numpy as np

from host_tools.features import Features
from host_tools.site import Site
from host_tools.solving.tracker import grid, windows
from host_tools.solving.tracker.navigator import Navigator

# A track that explains more than this of the strong peaks is no mirror image.
_BEYOND_SUSPICION = 0.75
# The mirrored site must explain this much more, over at least the first number of windows.
_MARGIN, _LEAST_AGE, _ENOUGH_AGE = 0.15, 30, 70


def fits_better(features: Features, site: Site, tally: np.ndarray) -> bool:
    """`tally` is the sum of `Pursuit.tally` along what was tracked with `site`."""
    if (agreement := _agreement(tally)) > _BEYOND_SUSPICION:
        return False
    beacons = (replace(b, position=(-b.position[0], *b.position[1:])) for b in site.beacons if b.position)
    navigator = Navigator(replace(site, beacons=tuple(beacons)))
    tried = None
    for window in windows.cut(features, navigator.frequencies_hz, range(grid.windows_before(features.end_s))):
        navigator.feed(window)
        if tried and (tried.lost or tried.age >= _ENOUGH_AGE):
            break
        tried = navigator.pursuit or tried
    if not (tried and tried.borne_out and tried.age >= _LEAST_AGE):
        return False
    return _agreement(tried.tally) > max(agreement + _MARGIN, _BEYOND_SUSPICION - _MARGIN)


def _agreement(tally: np.ndarray) -> float:
    explained, offered = tally.sum(1)
    return float(explained / (offered + 1e-9))
