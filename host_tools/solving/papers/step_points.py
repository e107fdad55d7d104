"""WalkieLokie's walk: a point for each step, a given stride apart, turned by the gyroscope."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from host_tools.errors import TonetrailError
from host_tools.solving.papers.level import LevelMotion

# The low-pass filter's sigma (about 2 Hz), the least depth of a step's dip, and the quickest step.
_LOW_PASS_S, _DIP_M_S2, _QUICKEST_S = 0.07, 0.6, 0.3
_LEAST_STEPS = 6


@dataclass(frozen=True)
class Walk:
    t_s: np.ndarray
    points: np.ndarray
    """As x + iy, from where the walker stood, with x along the first steps."""
    end: complex
    """Where the walker stopped."""


def lay_out(motion: LevelMotion, stride_m: float) -> Walk:
    row_s = float(np.median(np.diff(motion.edges_s)))
    vertical = gaussian_filter1d((motion.force_m_s2 * motion.up).sum(1), _LOW_PASS_S / row_s)
    dips, _ = find_peaks(
        -vertical,
        height=_DIP_M_S2 / 2 - np.median(vertical),
        prominence=_DIP_M_S2,
        distance=max(1, _QUICKEST_S / row_s),
    )
    if len(dips) < _LEAST_STEPS:
        raise TonetrailError(
            f"WalkieLokie found {len(dips)} steps, and needs {_LEAST_STEPS}. "
            "Hold the device steadily, and walk some 6 m."
        )
    headings = np.add.reduceat(np.exp(1j * motion.turned_rad), dips)[:-1]
    strides = stride_m * np.exp(1j * np.angle(headings / headings[:2].sum()))
    # From standing to the first dip is about half a stride, and so is the stop after the last.
    points = np.cumsum([strides[0] / 2, *strides])
    return Walk(motion.t_s[dips], points, complex(points[-1] + strides[-1] / 2))
