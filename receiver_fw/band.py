"""The band that a front end cuts out round each carrier."""

import math

STOP_HZ = 440  # nothing further from a carrier gets through: it is 60 dB down

# The filter is 512 samples long, so its gains at multiples of 93.75 Hz define it. These are a
# least-squares fit: flat to 150 Hz, and nothing from 375 Hz, where the bins that are kept end.
_KNOT_HZ = 93.75
_KNOT_GAINS = (1.0, 1.071635, 0.72317, 0.158005, 0.001685)


def band_gain(offset_hz: float) -> float:
    """The gain at this distance from the carrier. With the delay removed, it has no phase."""
    gain = 0.0
    for knot in range(1 - len(_KNOT_GAINS), len(_KNOT_GAINS)):
        angle = math.pi * (offset_hz / _KNOT_HZ - knot)
        gain += _KNOT_GAINS[abs(knot)] * (math.sin(angle) / angle if angle else 1.0)
    return gain
