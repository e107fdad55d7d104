"""A baseline's places, as a track."""

import numpy as np

from host_tools.track import Track

_ROW_S = 0.05


def as_track(
    t_s: np.ndarray,
    places: np.ndarray,
    height_m: float,
    sigma_m: np.ndarray | float,
    longest_gap_s: float = np.inf,
) -> Track:
    """Joins places (x + iy) by straight lines, except across a gap."""
    rows_s = np.arange(t_s[0], t_s[-1] + 1e-9, _ROW_S)
    gap_s = np.append(np.diff(t_s), 0)[np.searchsorted(t_s, rows_s, "right") - 1]
    rows_s = rows_s[gap_s <= longest_gap_s]
    place = np.interp(rows_s, t_s, places)
    position_m = np.column_stack([place.real, place.imag, np.full(len(rows_s), height_m)])
    sigmas_m = np.interp(rows_s, t_s, np.broadcast_to(sigma_m, t_s.shape))
    return Track(rows_s, position_m, sigmas_m, np.tile([1.0, 0, 0, 0], (len(rows_s), 1)))
