"""AMIL as published (Han and others, INFOCOM 2016): each listener by the majority of triples of chirps."""

from itertools import combinations

import numpy as np

from host_tools.solving import rotations
from host_tools.solving.neighbours.gesture import Gesture
from host_tools.solving.neighbours.hand_path import starting_attitude
from host_tools.solving.neighbours.neighbour import Neighbour

_MAJORITY_RAD = np.radians(10)
# Chirps this close together came from one place.
_SAME_PLACE_M = 0.08


def chirp_places_m(gesture: Gesture) -> np.ndarray:
    """(chirps, 2). Each move is integrated twice, less the velocity left at its end, linearly in time."""
    span_s = np.diff(gesture.t_s)[:, None]
    # The paper's phones remove the gyroscope's bias themselves; ours comes from the first pause.
    rest = gesture.pauses[0]
    half_turns = rotations.from_rotation_vector(
        (gesture.rate_rad_s - gesture.rate_rad_s[rest].mean(axis=0)) * span_s / 2
    )
    attitude = starting_attitude(gesture.force_m_s2[rest].mean(axis=0))
    level = np.empty((len(span_s), 2))
    for row, half_turn in enumerate(half_turns):
        level[row] = (attitude @ half_turn @ gesture.force_m_s2[row])[:2]
        attitude = attitude @ half_turn @ half_turn

    places = [np.zeros(2)]
    for before, after in zip(gesture.pauses, gesture.pauses[1:], strict=False):
        move = slice(before.stop, after.start)
        velocity = np.cumsum(level[move] * span_s[move], axis=0)
        elapsed_s = np.cumsum(span_s[move], axis=0)
        velocity -= velocity[-1] * elapsed_s / elapsed_s[-1]
        places.append(places[-1] + (velocity * span_s[move]).sum(axis=0))
    return np.array(places)[gesture.chirp_pauses]


def locate_listener(places_m: np.ndarray, sent_s: np.ndarray, ranges_m: np.ndarray) -> Neighbour | None:
    """`ranges_m` is each chirp's flight less a constant, on the listener's clock; NaN where it was missed."""
    heard = np.isfinite(ranges_m)
    places_m, sent_s, ranges_m = places_m[heard], sent_s[heard], ranges_m[heard]
    same = np.linalg.norm(places_m[:, None] - places_m, axis=2) < _SAME_PLACE_M

    # Two chirps from one place fly equally far, so what differs between them is the clock.
    apart_s = same * (sent_s - sent_s[:, None])
    first, last = np.unravel_index(apart_s.argmax(), apart_s.shape)
    if first != last:
        ranges_m = ranges_m - (ranges_m[last] - ranges_m[first]) / apart_s[first, last] * (sent_s - sent_s[0])

    triples = [list(triple) for triple in combinations(range(len(sent_s)), 3)]
    roots = np.array(
        [
            root
            for triple in triples
            if same[np.ix_(triple, triple)].sum() == 3
            for root in solve_triple(places_m[triple], ranges_m[triple])
        ]
    )
    if not len(roots):
        return None
    bearings = np.arctan2(roots[:, 1], roots[:, 0])
    agreeing = (abs(np.angle(np.exp(1j * (bearings - one)))) < _MAJORITY_RAD for one in bearings)
    x_m, y_m = roots[max(agreeing, key=np.sum)].mean(axis=0)
    return Neighbour(float(x_m), float(y_m), len(sent_s))


def solve_triple(places_m: np.ndarray, ranges_m: np.ndarray) -> list[np.ndarray]:
    """The none, one or two points whose ranges to three places differ as `ranges_m` do."""
    offsets, further = places_m[1:] - places_m[0], ranges_m[1:] - ranges_m[0]
    # With r the range to the first place, the other two give a line in (x, y, r), which meets r = |(x, y)|.
    planes = np.column_stack([offsets, further])
    point = np.linalg.lstsq(planes, ((offsets**2).sum(axis=1) - further**2) / 2)[0]
    along = np.cross(*planes)
    cone = np.array([1, 1, -1])
    reaches = np.roots([cone @ along**2, 2 * cone @ (point * along), cone @ point**2])
    meetings = [point + reach.real * along for reach in reaches if reach.imag == 0]
    return [places_m[0] + meeting[:2] for meeting in meetings if meeting[2] + min(0, *further) > 0]
