"""How well the motion that is heard matches the motion that is felt, for a guess at their offset.

Whichever path a PLL follows, direct or echo, the second derivative of its phase is the device's
acceleration along that path. So in a short window some unit vector turns the IMU's acceleration into
each beacon's, if the two are lined up in time. No beacon position is needed.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from host_tools.features import BASEBAND_RATE_HZ, Carrier, Features, ImuTotals
from host_tools.site import sound_speed_m_s

GRID_HZ = BASEBAND_RATE_HZ / 2
_STRIDE = 8
"""Grid points between the samples that are compared: 23 a second, as the smoothing leaves no more."""
_WINDOW_SAMPLES = 16
"""0.7 s. In longer windows the direction to a near beacon turns, which looks like a delay."""
WINDOW_S = _WINDOW_SAMPLES * _STRIDE / GRID_HZ

_SMOOTHING_S = 0.028
"""Less leaves more of the echoes' noise in; more hides the sharp motion that tells time best."""
_GRAVITY_SMOOTHING_S = 1.0
"""Averages a stride away."""
_NOISE_FLOOR_M_S2 = 0.2
"""What the model itself misses, however clean the phase."""
_ROUGHNESS_WEIGHT = 0.04
"""The share of the phase's roughness (its fourth difference) that is left as noise after smoothing."""
_STEADY_SIGMA_M_S2 = 1.0
"""What a window's mean may hide: a tilt of gravity, and the curve of the path past a near beacon."""
_INDEPENDENT_SAMPLES = 10
"""In one window."""
_STRAY_ODDS = 0.05
"""Of a window in which the PLL follows no one path."""
_ELEVATION_SINE = (0.1, 0.35)
"""Mean and spread. Without it, the circle that a hand draws in walking could trade delay for elevation."""
_PAIRS = np.triu_indices(3)


@dataclass(frozen=True)
class MotionMatch:
    felt_m_s2: np.ndarray
    """(grid, 3): levelled, without gravity, on the IMU's clock. Zero at both ends."""
    heard_m_s2: np.ndarray
    """(windows, carriers, samples), on the audio's clock. The windows overlap by half."""
    weight: np.ndarray
    """Of each heard sample: one over its variance."""

    @classmethod
    def of(cls, features: Features) -> "MotionMatch | None":
        """None if there is too little to compare."""
        carriers = [carrier for carrier in features.carriers if len(carrier.phase) > 2 * _WINDOW_SAMPLES]
        if not carriers or len(features.imu) < 2 * _WINDOW_SAMPLES:
            return None
        grid_s = np.arange(0, max(carrier.phase.t_s[-1] for carrier in carriers), 1 / GRID_HZ)
        starts = np.arange(0, len(grid_s) // _STRIDE - _WINDOW_SAMPLES, _WINDOW_SAMPLES // 2)
        felt = _felt(features.imu)
        if len(starts) < 2 or felt is None:
            return None
        picks = (starts[:, None] + np.arange(_WINDOW_SAMPLES)) * _STRIDE
        heard = np.array([_heard(carrier, grid_s)[:, picks] for carrier in carriers], np.float32)
        return cls(felt, *heard.transpose(1, 2, 0, 3))

    @property
    def window_s(self) -> np.ndarray:
        """Each window's middle, on the audio's clock."""
        return (np.arange(len(self.weight)) + 1) * WINDOW_S / 2

    @property
    def liveliness(self) -> np.ndarray:
        """How much clean motion each window's sound holds."""
        return np.log1p((self.weight * self.heard_m_s2**2).mean(axis=2)).sum(axis=1)

    def evidence(self, windows: np.ndarray, offsets_s: np.ndarray, directions: int) -> np.ndarray:
        """Log-likelihood, against no relation, that audio time = IMU time + offset.

        `offsets_s` is (windows, guesses), and so is the result. Offsets are rounded to the grid.
        """
        terms, odds = _directions(directions)
        result = np.empty(offsets_s.shape)
        lags = np.rint(offsets_s * GRID_HZ).astype(int)
        for row, window in enumerate(windows):
            points = (window * _WINDOW_SAMPLES // 2 + np.arange(_WINDOW_SAMPLES)) * _STRIDE
            felt = self.felt_m_s2.take(points[:, None] - lags[row], axis=0, mode="clip")
            misfit = _misfit(felt, self.heard_m_s2[window], self.weight[window]) @ terms
            likelihood = np.exp(np.float32(-_INDEPENDENT_SAMPLES / 2) * np.log(np.maximum(misfit, 1e-4)))
            result[row] = np.log((likelihood @ odds + _STRAY_ODDS) / (1 + _STRAY_ODDS)).sum(axis=0)
        return result


def _misfit(felt: np.ndarray, heard: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The share of the heard power that a direction leaves unexplained, as a quadratic in that direction.

    `felt` is (samples, guesses, 3). Returns (carriers, guesses, 10), for the terms of `_directions`.
    """

    def summed(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
        return (factor @ values.reshape(len(values), -1)).reshape(len(factor), *values.shape[1:])

    total = (weight.sum(axis=1) + _STEADY_SIGMA_M_S2**-2)[:, None, None]
    heard_sum = (weight * heard).sum(axis=1)[:, None, None]
    felt_sum = summed(weight, felt)
    first, second = _PAIRS
    squares = summed(weight, felt[..., first] * felt[..., second])
    squares -= felt_sum[..., first] * felt_sum[..., second] / total
    products = summed(weight * heard, felt) - felt_sum * heard_sum / total
    # Two units of noise keep a silent window from counting as a perfect fit.
    power = (weight * heard**2).sum(axis=1)[:, None, None] - heard_sum**2 / total + 2
    return np.concatenate([squares / power, products / power, np.ones_like(products[..., :1])], axis=2)


@cache
def _directions(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The quadratic terms (10, count) of unit vectors on a spiral, and each one's prior probability."""
    index = np.arange(count) + 0.5
    up = 1 - 2 * index / count
    around = np.sqrt(1 - up**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
    unit = np.array([around.real, around.imag, up])
    first, second = _PAIRS
    terms = np.vstack(
        [unit[first] * unit[second] * (2 - (first == second))[:, None], -2 * unit, np.ones(count)]
    )
    odds = np.exp(-0.5 * ((up - _ELEVATION_SINE[0]) / _ELEVATION_SINE[1]) ** 2) + 0.02
    return terms.astype(np.float32), (odds / odds.sum()).astype(np.float32)


def _felt(imu: ImuTotals) -> np.ndarray | None:
    whole = (np.diff(imu.run) == 0) & (np.diff(imu.t_s) > 0)
    if np.count_nonzero(whole) < _WINDOW_SAMPLES:
        return None
    middles_s = (imu.t_s[1:] + imu.t_s[:-1])[whole] / 2
    force = np.diff(imu.velocity_m_s, axis=0)[whole] / np.diff(imu.t_s)[whole, None]
    grid_s = np.arange(0, imu.t_s[-1], 1 / GRID_HZ)
    force = np.column_stack([_smooth(np.interp(grid_s, middles_s, axis), _SMOOTHING_S) for axis in force.T])
    sparse = slice(None, None, _STRIDE)
    slow = [_smooth(axis[sparse], _GRAVITY_SMOOTHING_S / _STRIDE) for axis in force.T]
    gravity = np.column_stack([np.interp(grid_s, grid_s[sparse], axis) for axis in slow])
    up = _unit(gravity)
    across = _unit(np.cross(np.eye(3)[np.abs(up).mean(axis=0).argmin()], up))
    felt = np.column_stack(
        [((force - gravity) * axis).sum(axis=1) for axis in (across, np.cross(up, across), up)]
    )
    felt[grid_s <= middles_s[0]] = felt[-1] = 0
    return felt.astype(np.float32)


def _heard(carrier: Carrier, grid_s: np.ndarray) -> np.ndarray:
    """Two rows: acceleration towards the beacon, and its weight."""
    phase, baseband = carrier.phase, carrier.baseband
    cycles = np.interp(grid_s, phase.t_s, phase.cycles)
    if len(baseband):
        # The PLL lags a little, and its error is still in the baseband: add it back.
        cycles = _smooth(cycles, 0.012)
        error = baseband.iq * np.exp(-2j * np.pi * np.interp(baseband.t_s, grid_s, cycles))
        error = np.interp(grid_s, baseband.t_s, np.convolve(error, [0.25, 0.5, 0.25], "same"))
        covered = np.abs(grid_s - baseband.t_s[np.searchsorted(baseband.t_s[:-1], grid_s)]) < 1 / GRID_HZ
        cycles += np.unwrap(np.angle(_smooth(np.where(covered, error, 1e-12), 0.008))) / (2 * np.pi)
    approach_m = cycles * sound_speed_m_s() / carrier.frequency_hz
    acceleration = _smooth(np.pad(np.diff(approach_m, 2), 1), _SMOOTHING_S) * GRID_HZ**2

    jitter = np.pad(np.diff(approach_m[::4], 4), 2) * (GRID_HZ / 4) ** 2 / np.sqrt(70)
    roughness = _smooth(np.interp(grid_s, grid_s[::4], jitter**2), 0.03)
    settled = (grid_s > phase.t_s[0] + 0.3) & (grid_s < phase.t_s[-1] - 0.2)
    return np.array([acceleration, settled / (_NOISE_FLOOR_M_S2**2 + _ROUGHNESS_WEIGHT * roughness)])


def _smooth(values: np.ndarray, sigma_s: float) -> np.ndarray:
    reach = int(4 * sigma_s * GRID_HZ)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (sigma_s * GRID_HZ)) ** 2)
    return np.convolve(np.pad(values, reach, "reflect"), kernel / kernel.sum(), "valid")


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-12)
