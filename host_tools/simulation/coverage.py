"""The accuracy to expect over a floor, estimated from geometry and earshot alone.

Doppler shifts, held against the IMU's motion, give the direction of each beacon in the IMU's frame,
whose heading is unknown. So the error at a place is that of fitting a shift and a turn to the
directions seen on a short walk round it, each as good as its direct sound stands above echoes and noise.
"""

from dataclasses import dataclass

import numpy as np

from beacon_fw.waveform import SAMPLE_RATE_HZ
from host_tools.features import BASEBAND_RATE_HZ
from host_tools.simulation.room import DB_PER_NEPER, Room, air_loss_db_m, beacon_positions, speaker_gain
from host_tools.simulation.scene import NOMINAL_LEVEL_DBFS, NOMINAL_NOISE_DBFS
from host_tools.site import Site

FEWEST_IN_EARSHOT = 3
WRIST_HEIGHT_M = 0.9

_CELLS_ALONG = 90
# The tracker's memory: it carries a fix along for a few metres of walking.
_WALK_RADIUS_M = 4.0
_WALK_POINTS = 40
_USUAL_SHADOW_DB = 6.0
# In the band as the wrist sends it; a sixth of a second of it then stands 12 dB above the noise.
_EARSHOT_SNR_DB = -6.0
_NEAREST_M = 1.0
# Fitted to the default tracker's errors on simulated walks: see docs/report.md.
_DIRECTION_RAD = 0.004
_BEST_M = 0.015
_TAPE_M = 0.01


@dataclass(frozen=True)
class Coverage:
    """Arrays over the floor's cells, with a row for each `y_m`."""

    room: Room
    x_m: np.ndarray
    y_m: np.ndarray
    heard: np.ndarray
    """(beacons, rows, columns): whether each is in earshot."""
    error_m: np.ndarray
    """Horizontal RMS error while walking. It holds only where `in_earshot`."""

    @property
    def in_earshot(self) -> np.ndarray:
        return self.heard.sum(0) >= FEWEST_IN_EARSHOT


def estimate_coverage(site: Site, room: Room) -> Coverage:
    counts = np.maximum(np.round(_CELLS_ALONG * room.size_m[:2] / room.size_m[:2].max()), 4).astype(int)
    x_m, y_m = (room.low_m[i] + (np.arange(counts[i]) + 0.5) * room.size_m[i] / counts[i] for i in (0, 1))
    places = x_m + 1j * y_m[:, None]
    heard = np.array([snr >= 10 ** (_EARSHOT_SNR_DB / 10) for snr, _ in _reception(site, room, places)])
    return Coverage(room, x_m, y_m, heard, expected_error_m(site, room, places))


def expected_error_m(site: Site, room: Room, places: np.ndarray) -> np.ndarray:
    """`places` are x + iy, in any shape."""
    # A sunflower's spiral spreads the points evenly over a disc.
    turns = np.arange(_WALK_POINTS) + 0.5
    disc = places[..., None] + _WALK_RADIUS_M * np.sqrt(turns / _WALK_POINTS) * np.exp(2.39996j * turns)
    walk = np.clip(disc.real, room.low_m[0], room.high_m[0]) + 1j * np.clip(
        disc.imag, room.low_m[1], room.high_m[1]
    )
    information = np.zeros((*places.shape, 3, 3)) + 1e-9 * np.eye(3)
    for beacon, (x_m, y_m, _), (snr, over_echoes) in zip(
        site.beacons, beacon_positions(site), _reception(site, room, walk), strict=True
    ):
        to_beacon = complex(x_m, y_m) - walk
        squared_m2 = np.abs(to_beacon) ** 2 + _NEAREST_M**2
        # How its direction changes as the beacons shift in x and y, and turn about the place.
        across = 1j * to_beacon / squared_m2
        turning = (across.conj() * 1j * (complex(x_m, y_m) - places[..., None])).real
        slopes = np.stack([across.real, across.imag, turning], -1)
        variance = _DIRECTION_RAD**2 * (1 + 1 / snr + 1 / over_echoes)
        variance += (beacon.position_sigma_m or _TAPE_M) ** 2 / squared_m2
        information += np.einsum("...ki,...kj->...ij", slopes / variance[..., None], slopes) / _WALK_POINTS
    covariance = np.linalg.inv(information)
    return np.sqrt(_BEST_M**2 + np.abs(covariance[..., 0, 0] + covariance[..., 1, 1]))


def _reception(site: Site, room: Room, places: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each beacon, its direct sound's power over the noise in its band, and over its own echoes."""
    wrist_m = np.stack([places.real, places.imag, np.full(places.shape, room.low_m[2] + WRIST_HEIGHT_M)], -1)
    noise = 10 ** (NOMINAL_NOISE_DBFS / 10) * BASEBAND_RATE_HZ / (SAMPLE_RATE_HZ / 2)
    loudness = 10 ** ((NOMINAL_LEVEL_DBFS - _USUAL_SHADOW_DB) / 10) / 2
    ratios = []
    for beacon, position_m in zip(site.beacons, beacon_positions(site), strict=True):
        air_db_m = air_loss_db_m(beacon.frequency_hz, site.temperature_c)
        range_m = np.maximum(np.linalg.norm(wrist_m - position_m, axis=-1), 0.1)
        gain = speaker_gain((wrist_m - position_m) @ room.aim_from(position_m) / range_m)
        direct = (gain * np.exp(-air_db_m / DB_PER_NEPER * range_m) / range_m) ** 2
        tail, decay_per_m = room.tail(air_db_m)
        echoes = tail / room.diffuse_share * np.exp(-decay_per_m * range_m)
        ratios.append((loudness * direct / noise + 1e-12, direct / echoes + 1e-12))
    return ratios
