"""The IMU as a phone's system would hand it over: the gyroscope's bias removed, and "up" known."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from host_tools.errors import TonetrailError
from host_tools.features import ImuTotals
from host_tools.solving import rotations

# Over half a second, a resting hand's readings spread by less than these.
_REST_S, _REST_RAD_S, _REST_M_S2 = 0.5, 0.03, 0.12
# A movement starts gently, this long before the readings show it.
_GENTLE_S = 0.15
# The sigma of the average that finds gravity: it spans a stride.
_GRAVITY_S = 1.0


@dataclass(frozen=True)
class LevelMotion:
    """One row for each interval between the wrist's totals."""

    edges_s: np.ndarray
    attitude: np.ndarray
    """From the device's frame to the one that the gyroscope alone holds still."""
    force_m_s2: np.ndarray
    up: np.ndarray
    """Both in that held frame."""
    turned_rad: np.ndarray
    """About the vertical, since the start."""
    moving_s: tuple[float, float]
    """When the first movement began, and when the last ended."""

    @property
    def t_s(self) -> np.ndarray:
        return (self.edges_s[1:] + self.edges_s[:-1]) / 2

    def rows(self, start_s: float, end_s: float) -> slice:
        first, last = np.searchsorted(self.edges_s, [start_s, end_s])
        return slice(int(first), int(max(first, min(last, len(self.up)))))

    def levelling(self, rows: slice) -> np.ndarray:
        """One rotation for a whole span, from the held frame to a level one."""
        return rotations.levelling(self.up[rows].mean(0))

    def velocity_m_s(self, rows: slice) -> np.ndarray:
        """Level acceleration integrated from the span's start, as x + iy."""
        gained = self.force_m_s2[rows] @ self.levelling(rows)[:2].T @ [1, 1j] * np.diff(self.edges_s)[rows]
        return np.cumsum(gained) - gained / 2


def level_motion(imu: ImuTotals) -> LevelMotion:
    if len(imu) < 2 or imu.t_s[-1] - imu.t_s[0] < 2 * _REST_S:
        raise TonetrailError("The recording has under a second of IMU data. Record for longer.")
    span_s = np.diff(imu.t_s).clip(1e-6)[:, None]
    raw = rotations.from_quaternion(imu.attitude)
    rate = rotations.to_small_rotation_vector(raw[:-1].swapaxes(1, 2) @ raw[1:]) / span_s
    force = (
        rotations.rotate((raw[:-1] + raw[1:]).swapaxes(1, 2) / 2, np.diff(imu.velocity_m_s, axis=0)) / span_s
    )
    # Across a break in the totals, the last readings stand.
    known = np.maximum.accumulate(np.arange(len(rate)) * (np.diff(imu.run) == 0))
    rate, force = rate[known], force[known]

    rate_hz = 1 / float(np.median(span_s))
    reach = _REST_S * rate_hz / 4
    moving = np.flatnonzero((_spread(rate, reach) > _REST_RAD_S) | (_spread(force, reach) > _REST_M_S2))
    if not len(moving):
        raise TonetrailError(
            "The IMU shows no motion. Hold the device still for a moment, then shake it or walk."
        )
    moving_s = max(imu.t_s[moving[0]] - _GENTLE_S, imu.t_s[0]), imu.t_s[moving[-1] + 1]
    if moving_s[0] - imu.t_s[0] >= _REST_S / 2:
        rate = rate - rate[imu.t_s[1:] <= moving_s[0]].mean(0)

    attitude, now = np.empty((len(rate), 3, 3)), np.eye(3)
    for row, half_turn in enumerate(rotations.from_rotation_vector(rate * span_s / 2)):
        attitude[row] = now @ half_turn
        now = attitude[row] @ half_turn
    held_force = rotations.rotate(attitude, force)
    up = gaussian_filter1d(held_force, _GRAVITY_S * rate_hz, axis=0)
    up /= np.linalg.norm(up, axis=1, keepdims=True).clip(1e-9)
    turned_rad = np.cumsum((rotations.rotate(attitude, rate) * up * span_s).sum(1))
    return LevelMotion(imu.t_s, attitude, held_force, up, turned_rad, moving_s)


def _spread(values: np.ndarray, reach: float) -> np.ndarray:
    departure = values - gaussian_filter1d(values, reach, axis=0)
    return np.sqrt(gaussian_filter1d((departure**2).sum(1), reach))
