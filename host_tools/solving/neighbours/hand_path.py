"""Where the player's speaker was at each chirp, and how well that is known, from the IMU alone.

An error-state Kalman filter learns the IMU's errors from the pauses, and keeps a copy of the position at
each chirp, so that later pauses correct earlier places too. A listener 5 m off bends the wavefront by only
9 mm across the gesture, so millimetres matter.
"""

from dataclasses import dataclass

import numpy as np

from host_tools.solving import rotations
from host_tools.solving.neighbours.gesture import Gesture

_GRAVITY_M_S2 = np.array([0, 0, 9.81])

# The state's errors. A gain is a 3 x 3 matrix by rows; the lever runs from the IMU to the speaker.
_POSITION, _VELOCITY, _ANGLE, _FORCE_BIAS, _RATE_BIAS, _LEVER = (slice(at, at + 3) for at in range(0, 18, 3))
_FORCE_GAIN, _RATE_GAIN = slice(18, 27), slice(27, 36)
_MOVING, _CORE = 9, 36

# An uncalibrated MEMS IMU, by its data sheet.
_FORCE_BIAS_M_S2 = 0.25
_RATE_BIAS_RAD_S = 0.03
_SCALE_ERROR = 0.01
_CROSS_AXIS_ERROR = 0.005
_FORCE_NOISE_M_S_PER_ROOT_S = 0.0015
_RATE_NOISE_RAD_PER_ROOT_S = 1.5e-4
_FORCE_DRIFT_M_S2_PER_ROOT_S = 0.0005
# On a wrist board the speaker is a centimetre or two from the IMU, in no known direction.
_LEVER_M = 0.015
# The packets round the velocity by this much, RMS.
_ROUNDING_M_S = 0.00025
# A held hand's sway is shared by about this many rows of a pause, and partly hidden in its trend.
_SWAY_ROWS = 16


@dataclass(frozen=True)
class HandPath:
    places_m: np.ndarray
    """(chirps, 3), from the first, in the levelled starting frame."""
    covariance_m2: np.ndarray
    """Of `places_m.ravel()`."""


def starting_attitude(force_m_s2: np.ndarray) -> np.ndarray:
    """Device to a level frame whose x axis lies under the device's, from the specific force at rest."""
    level = rotations.levelling(force_m_s2)
    return rotations.about_vertical(-np.arctan2(level[1, 0], level[0, 0])) @ level


def follow_hand(gesture: Gesture) -> HandPath:
    hand = _Filter(gesture)
    chirp_rows = (np.searchsorted(gesture.t_s, gesture.chirps_s) - 1).clip(0, len(gesture.force_m_s2) - 1)
    pause_of_row = {row: pause for pause in gesture.pauses for row in range(pause.start, pause.stop)}
    creep_m_s = {pause.start: _creep_m_s(gesture, pause) for pause in gesture.pauses}
    for row, span_s in enumerate(np.diff(gesture.t_s)):
        hand.advance(span_s, gesture.force_m_s2[row], gesture.rate_rad_s[row])
        if pause := pause_of_row.get(row):
            hand.observe(_VELOCITY, np.zeros(3), creep_m_s[pause.start])
            if row == pause.start:
                rates = gesture.rate_rad_s[pause]
                wobble_rad_s = np.sqrt(rates.var(axis=0).mean() * _SWAY_ROWS / len(rates))
                hand.observe(_RATE_BIAS, rates.mean(axis=0), max(wobble_rad_s, 1e-4))
        for chirp in np.flatnonzero(chirp_rows == row):
            hand.mark(int(chirp))

    count = len(chirp_rows)
    from_first = np.kron(np.eye(count) - np.eye(count)[0], np.eye(3))
    places_m = (from_first @ hand.state[_CORE:]).reshape(-1, 3)
    return HandPath(places_m, from_first @ hand.covariance[_CORE:, _CORE:] @ from_first.T)


def _creep_m_s(gesture: Gesture, pause: slice) -> float:
    """How far from still one row of a pause should be trusted to be, by how its velocity wavers."""
    t_s = gesture.t_s[pause.start : pause.stop + 1]
    velocity = np.cumsum(gesture.force_m_s2[pause] * np.diff(t_s)[:, None], axis=0)
    trend = np.vander(t_s[1:] - t_s[0], 2)
    wavering = np.mean((velocity - trend @ np.linalg.lstsq(trend, velocity)[0]) ** 2)
    return float(np.sqrt(_ROUNDING_M_S**2 + _SWAY_ROWS * max(wavering - _ROUNDING_M_S**2, 0)))


class _Filter:
    def __init__(self, gesture: Gesture) -> None:
        rest = gesture.pauses[0]
        self.attitude = starting_attitude(gesture.force_m_s2[rest][:10].mean(axis=0))
        self.state = np.zeros(_CORE + 3 * len(gesture.chirps_s))
        self.state[_RATE_BIAS] = gesture.rate_rad_s[rest].mean(axis=0)
        gain = np.where(np.eye(3), _SCALE_ERROR, _CROSS_AXIS_ERROR).ravel()
        sigma = np.zeros(len(self.state))
        sigma[_VELOCITY], sigma[_ANGLE] = 0.01, (0.1, 0.1, 0)  # the heading is the frame's, by definition
        sigma[_FORCE_BIAS], sigma[_RATE_BIAS], sigma[_LEVER] = _FORCE_BIAS_M_S2, _RATE_BIAS_RAD_S, _LEVER_M
        sigma[_FORCE_GAIN] = sigma[_RATE_GAIN] = gain
        self.covariance = np.diag(sigma**2)
        self._noise = np.zeros(_CORE)
        self._noise[_VELOCITY], self._noise[_ANGLE] = _FORCE_NOISE_M_S_PER_ROOT_S, _RATE_NOISE_RAD_PER_ROOT_S
        self._noise[_FORCE_BIAS] = _FORCE_DRIFT_M_S2_PER_ROOT_S

    def advance(self, span_s: float, force: np.ndarray, rate: np.ndarray) -> None:
        state, eye = self.state, np.eye(3)
        true_rate = rate - state[_RATE_BIAS] - state[_RATE_GAIN].reshape(3, 3) @ rate
        half_turn = rotations.from_rotation_vector(true_rate * span_s / 2)
        halfway = self.attitude @ half_turn
        self.attitude = halfway @ half_turn
        level_force = halfway @ (force - state[_FORCE_BIAS] - state[_FORCE_GAIN].reshape(3, 3) @ force)
        gained_m_s = (level_force - _GRAVITY_M_S2) * span_s
        state[_POSITION] += (state[_VELOCITY] + gained_m_s / 2) * span_s
        state[_VELOCITY] += gained_m_s

        slope = np.zeros((_MOVING, _CORE))
        slope[_POSITION, _VELOCITY] = eye
        slope[_VELOCITY, _ANGLE] = -rotations.skew(level_force)
        slope[_VELOCITY, _FORCE_BIAS] = slope[_ANGLE, _RATE_BIAS] = -halfway
        slope[_VELOCITY, _FORCE_GAIN] = -(halfway[:, :, None] * force).reshape(3, 9)
        slope[_ANGLE, _RATE_GAIN] = -(halfway[:, :, None] * rate).reshape(3, 9)
        change = slope * span_s
        change += change[:, :_MOVING] @ change / 2
        self.covariance[:_MOVING] += change @ self.covariance[:_CORE]
        self.covariance[:, :_MOVING] += self.covariance[:, :_CORE] @ change.T
        self.covariance[:_CORE, :_CORE] += np.diag(self._noise**2 * span_s)

    def observe(self, part: slice, value: np.ndarray, sigma: float) -> None:
        shared = self.covariance[:, part]
        gain = np.linalg.solve(shared[part] + sigma**2 * np.eye(3), shared.T).T
        self.state += gain @ (value - self.state[part])
        self.covariance -= gain @ shared.T
        self.covariance = (self.covariance + self.covariance.T) / 2
        self.attitude = rotations.from_rotation_vector(self.state[_ANGLE]) @ self.attitude
        self.state[_ANGLE] = 0

    def mark(self, chirp: int) -> None:
        place = slice(_CORE + 3 * chirp, _CORE + 3 * chirp + 3)
        speaker = np.zeros((3, _CORE))
        speaker[:, _POSITION], speaker[:, _LEVER] = np.eye(3), self.attitude
        self.state[place] = speaker @ self.state[:_CORE]
        self.covariance[place] = speaker @ self.covariance[:_CORE]
        self.covariance[:, place] = self.covariance[:, :_CORE] @ speaker.T
