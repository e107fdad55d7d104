"""What an uncalibrated IMU reads along a motion."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from host_tools.simulation.curves import wander
from host_tools.simulation.motion import Motion

GRAVITY_M_S2 = 9.80665
_DIFFERENCE_S = 1e-3
_BLOCK_SAMPLES = 4096
_BIAS_DRIFT_BANDWIDTH_HZ = 0.01


@dataclass(frozen=True)
class SensorErrors:
    """The reading is `matrix @ true + bias`, plus a slow drift and white noise (both RMS)."""

    matrix: np.ndarray = field(default_factory=lambda: np.eye(3))
    bias: np.ndarray = field(default_factory=lambda: np.zeros(3))
    drift: float = 0.0
    noise: float = 0.0


@dataclass(frozen=True)
class ImuErrors:
    """The default is a perfect sensor."""

    accelerometer: SensorErrors = field(default_factory=SensorErrors)
    gyroscope: SensorErrors = field(default_factory=SensorErrors)
    rate_hz: float = 208.0
    first_sample_s: float = 0.0
    delay_s: float = 0.0
    """A sample stamped `t` shows the motion at `t - delay_s`."""


def uncalibrated(rng: np.random.Generator) -> ImuErrors:
    """A consumer part as soldered: 1% of scale error, 0.3 degrees of skew, 20 mg and 1 degree/s of bias."""

    def sensor(bias: float, drift: float, noise: float) -> SensorErrors:
        spread = np.where(np.eye(3), 0.01, 0.005)
        return SensorErrors(np.eye(3) + rng.normal(0, spread), rng.normal(0, bias, 3), drift, noise)

    return ImuErrors(
        accelerometer=sensor(0.2, 0.004, 0.01),
        gyroscope=sensor(0.016, 3e-4, 0.0014),
        rate_hz=208 * rng.uniform(0.985, 1.015),
        first_sample_s=rng.uniform(0, 0.009),
        delay_s=rng.uniform(-0.004, 0.004),
    )


def imu_blocks(motion: Motion, errors: ImuErrors, seed: int) -> Iterator[np.ndarray]:
    """Rows of t, ax, ay, az, gx, gy, gz."""
    rng = np.random.default_rng([seed, *b"imu"])
    drift = wander(rng, motion.duration_s, _BIAS_DRIFT_BANDWIDTH_HZ, 6)
    count = int((motion.duration_s - errors.first_sample_s) * errors.rate_hz)
    for first in range(0, count, _BLOCK_SAMPLES):
        t_s = errors.first_sample_s + np.arange(first, min(first + _BLOCK_SAMPLES, count)) / errors.rate_hz
        columns = [t_s[:, None]]
        for sensor, true, drifting in zip(
            (errors.accelerometer, errors.gyroscope),
            _true_readings(motion, t_s - errors.delay_s),
            np.hsplit(drift(t_s), 2),
            strict=True,
        ):
            noise = sensor.noise * rng.standard_normal(true.shape)
            columns.append(true @ sensor.matrix.T + sensor.bias + sensor.drift * drifting + noise)
        yield np.hstack(columns)


def _true_readings(motion: Motion, t_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    before, now, after = (motion.pose(t_s + step * _DIFFERENCE_S) for step in (-1, 0, 1))
    acceleration = (
        (after.position_m - now.position_m) - (now.position_m - before.position_m)
    ) / _DIFFERENCE_S**2
    force = np.einsum("nji,nj->ni", now.rotation, acceleration + np.array([0, 0, GRAVITY_M_S2]))
    turn = before.rotation.transpose(0, 2, 1) @ after.rotation
    skew = turn - turn.transpose(0, 2, 1)
    return force, skew[:, [2, 0, 1], [1, 2, 0]] / (4 * _DIFFERENCE_S)
