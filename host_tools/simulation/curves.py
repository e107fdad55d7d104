"""Smooth functions of time, which can be evaluated anywhere and differentiated twice."""

import numpy as np
from scipy.interpolate import BSpline

MARGIN_S = 3.0
"""Curves reach this far beyond both ends of a scene, for filters and delays to look into."""

_DEGREE = 5
# RMS of a uniform quintic B-spline whose coefficients have unit variance.
_SPLINE_RMS = 0.628


def through(samples: np.ndarray, rate_hz: float) -> BSpline:
    """A curve along `samples` (one row a moment), of which the first is at `-MARGIN_S`."""
    knots = (np.arange(len(samples) + _DEGREE + 1) - (_DEGREE + 1) / 2) / rate_hz - MARGIN_S
    return BSpline(knots, samples, _DEGREE)


def wander(rng: np.random.Generator, duration_s: float, bandwidth_hz: float, columns: int) -> BSpline:
    """Independent random curves of unit RMS, with little above `bandwidth_hz`."""
    rate_hz = 3 * bandwidth_hz
    count = int((duration_s + 2 * MARGIN_S) * rate_hz) + 4 * _DEGREE
    curve = through(rng.standard_normal((count, columns)) / _SPLINE_RMS, rate_hz)
    curve.t -= _DEGREE / rate_hz
    return curve


def ramp(x: np.ndarray) -> np.ndarray:
    """From 0 at x <= 0 to 1 at x >= 1, with no jump in slope or curvature."""
    x = np.clip(x, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x * x)
