"""First hypotheses: spread over every place and heading that the wearer could have."""

from collections.abc import Sequence

import numpy as np

from host_tools.solving import rotations
from host_tools.solving.tracker import peaks
from host_tools.solving.tracker.state import ATTITUDE, HEIGHT, POSITION, VELOCITY, Bank, Model, diagonal
from host_tools.solving.tracker.windows import Window

# A seed answers for the places from which the beacons' directions differ by about this.
ANGLE_SIGMA_RAD = 0.22
_WRIST_HEIGHT_M, _WRIST_HEIGHT_SIGMA_M = 1.0, 0.3
# Seeds outside the beacons' bounds: their share, and how far out they go.
_OUTSIDE_SHARE, _OUTSIDE_M = 0.3, 9.0
_MOVING_SIGMA_M_S = (1.0, 1.0, 0.4)
_MOVING_TILT_SIGMA_RAD = 0.06
# Two strides, over which a walker's acceleration averages out.
_LEVELLING_WINDOWS = 12
_LEAST_REST_WINDOWS = 3
_RESTED_RATE_SIGMA_RAD_S = 0.008
CALM = 0.15
"""The activity under which a window's mean force is gravity, near enough."""
# 440 ppm: the worst player that we expect.
_WILD_CLOCK_M_S = 0.15
_WILD_CLOCK_CHANCE = 0.05


def template(model: Model, past: Sequence[Window], coming: Sequence[Window]) -> Bank:
    """One hypothesis at the start of `coming`, level but with no place or heading yet."""
    mean, variance = np.zeros(model.size), model.prior_variance.copy()
    rate_bias, clock = model.blocks["rate_bias"], model.blocks["clock"]
    resting = [window for window in past if window.at_rest]
    if len(resting) >= _LEAST_REST_WINDOWS:
        mean[rate_bias] = np.median([window.motion.rate_rad_s for window in resting if window.motion], axis=0)
        variance[rate_bias] = _RESTED_RATE_SIGMA_RAD_S**2
        mean[clock], variance[clock] = _clocks_at_rest(model, resting)
    if past and past[-1].activity < CALM:
        assert past[-1].motion is not None
        up = past[-1].motion.turn[1].T @ _up(past[-1:], mean[rate_bias])
        variance[VELOCITY] = (0.03 + past[-1].activity ** 0.5 / 2) ** 2
        variance[ATTITUDE] = (0.03 + past[-1].activity ** 0.5 / 10) ** 2
    else:
        up = _up(coming[:_LEVELLING_WINDOWS], mean[rate_bias])
        variance[VELOCITY] = np.square(_MOVING_SIGMA_M_S)
        variance[ATTITUDE] = _MOVING_TILT_SIGMA_RAD**2
    attitude = rotations.levelling(up)
    return Bank(
        model, mean[None], attitude[None], np.diag(variance)[None], np.zeros(1), np.zeros((1, model.count))
    )


def scatter(start: Bank, count: int, heard: np.ndarray, random: np.random.Generator) -> Bank:
    model = start.model
    bank = start.take(np.zeros(count, int))
    beacons_m = model.beacons_m[heard]
    spots = _even_points(count, random)
    low, high = beacons_m[:, :2].min(0), beacons_m[:, :2].max(0)
    margin_m = np.where(np.arange(count) < _OUTSIDE_SHARE * count, _OUTSIDE_M, 0.3)[:, None]
    bank.mean[:, :2] = low - margin_m + spots[:, :2] * (high - low + 2 * margin_m)
    height_m, height_sigma_m = wrist_height_m(model)
    bank.mean[:, HEIGHT] = bank["level"][:, 0] = height_m
    bank.attitude[:] = rotations.about_vertical(2 * np.pi * spots[:, 2]) @ bank.attitude

    range_m = np.linalg.norm(bank.mean[:, None, POSITION] - beacons_m, axis=2)
    variance = diagonal(bank.covariance)
    variance[:, :2] = ANGLE_SIGMA_RAD**2 / np.mean(range_m**-2.0, axis=1, keepdims=True)
    variance[:, ATTITUDE.stop - 1] = ANGLE_SIGMA_RAD**2
    both = np.array([HEIGHT, model.blocks["level"].start])
    bank.covariance[:, both[:, None], both] = height_sigma_m**2 + np.diag([0.1**2, 0])
    clocks = variance[:, model.blocks["clock"]]
    clocks[random.random(clocks.shape) < _WILD_CLOCK_CHANCE] = _WILD_CLOCK_M_S**2
    return bank


def wrist_height_m(model: Model) -> tuple[float, float]:
    """A guess and its sigma. Beacons at a room's heights suggest that z is 0 at the floor."""
    beacons_m = float(np.median(model.beacons_m[:, 2]))
    if 0.5 <= beacons_m <= 6:
        return _WRIST_HEIGHT_M, _WRIST_HEIGHT_SIGMA_M
    return beacons_m - 0.3, 1.0


def _up(windows: Sequence[Window], rate_bias_rad_s: np.ndarray) -> np.ndarray:
    """Mean specific force, in the device's frame at the first window's start. A taper cancels the swing."""
    attitude, total = np.eye(3), np.zeros(3)
    for k, window in enumerate(windows):
        assert window.motion is not None
        total += (
            np.sin(np.pi * (k + 0.5) / len(windows))
            * attitude
            @ window.motion.end[1, :, 0]
            * window.direction
        )
        attitude = (
            attitude
            @ window.motion.turn[1]
            @ rotations.from_rotation_vector(-rate_bias_rad_s * window.length_s)
        )
    return total


def _clocks_at_rest(model: Model, resting: Sequence[Window]) -> tuple[np.ndarray, np.ndarray]:
    found = [peaks.find(window, 0.0, model.wavelength_m) for window in resting]
    rates_m_s = np.array([each.rate_m_s[0, :, 0] for each in found])
    clear = np.median([each.share[0, :, 0] for each in found], axis=0) > 0.3
    clock_m_s = np.median(rates_m_s, axis=0)
    scatter_m_s = np.median(abs(rates_m_s - clock_m_s), axis=0)
    # In a standing wave's null the rate is unsteady, or is a pulse's side band.
    clear &= abs(clock_m_s) < 1.5 * _WILD_CLOCK_M_S
    variance = np.where(clear, 0.008**2 + (2 * scatter_m_s) ** 2, 0.05**2)
    return clock_m_s * clear, variance


def _even_points(count: int, random: np.random.Generator) -> np.ndarray:
    """An additive recurrence that fills the unit cube evenly at any length."""
    steps = 1.2207440846 ** -np.arange(1.0, 4.0)
    return (random.random(3) + np.arange(count)[:, None] * steps) % 1
