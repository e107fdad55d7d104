"""A fix with no compass: the angle between two anchors' bearings puts the user on an arc through both."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from host_tools.solving.papers.descent import descend

# The sine of an opening angle is kept above this, so that a straight arc has a radius.
_LEAST_SINE = 1e-4
_AT_ANCHOR_M = 0.05
# A fix is degenerate when a degree of error in the bearings moves it by this share of the anchors' span.
_DEGENERATE_SHARE = 0.25


@dataclass(frozen=True)
class Fix:
    place: complex
    metres_per_rad: float
    """How far independent errors in the bearings move it, RMS."""
    degenerate: bool
    """The anchors and the user are on one circle, anywhere on which the angles are the same."""


def fix(anchors: np.ndarray, bearings_rad: np.ndarray) -> Fix:
    """The place with the least summed distance to the arcs. It takes three anchors or more, as x + iy."""
    first, second = np.array(list(combinations(range(len(anchors)), 2))).T
    a, b, opening_rad = anchors[first], anchors[second], bearings_rad[second] - bearings_rad[first]
    sine = np.copysign(np.maximum(abs(np.sin(opening_rad)), _LEAST_SINE), np.sin(opening_rad))
    centres = (a + b) / 2 + 0.5j * (b - a) * np.cos(opening_rad) / sine
    radii_m = abs(b - a) / (2 * abs(sine))

    def cost(places: np.ndarray) -> np.ndarray:
        places = places[:, None]
        nearest = centres + radii_m * np.exp(1j * np.angle(places - centres))
        on_arc = ((b - nearest) * (a - nearest).conj() * np.exp(-1j * opening_rad)).real > 0
        return np.where(on_arc, abs(places - nearest), np.minimum(abs(places - a), abs(places - b))).sum(1)

    # Two circles through one anchor meet again at its mirror image in the line of their centres.
    crossings = [anchors.mean()]
    for one, other in combinations(range(len(a)), 2):
        for shared in {first[one], second[one]} & {first[other], second[other]}:
            line = np.exp(1j * np.angle(centres[other] - centres[one]))
            crossings.append(centres[one] + ((anchors[shared] - centres[one]) / line).conj() * line)
    span_m = abs(b - a).max()
    place = descend(cost, crossings[cost(np.array(crossings)).argmin()], 0.1 * span_m)
    # An anchor is on every arc that ends at it, so on the one circle the search may stop there.
    metres_per_rad = dilution(anchors, place) if abs(anchors - place).min() > _AT_ANCHOR_M else np.inf
    return Fix(place, metres_per_rad, bool(metres_per_rad * np.radians(1) > _DEGENERATE_SHARE * span_m))


def dilution(anchors: np.ndarray, place: complex) -> float:
    towards = anchors - place
    turning = 1j * towards / (abs(towards) ** 2).clip(1e-6)
    turning -= turning.mean()  # the heading is unknown
    sizes = np.linalg.svd(np.column_stack([turning.real, turning.imag]), compute_uv=False)
    return float(np.sqrt((sizes.clip(1e-9) ** -2.0).sum()))
