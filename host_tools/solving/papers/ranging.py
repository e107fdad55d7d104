"""One speaker's change of range as the papers take it: the PLL's running count, echoes and all."""

import numpy as np

from host_tools.features import Features
from host_tools.site import Beacon, Site
from host_tools.solving.papers.level import LevelMotion

_LEAST_REST_S = 0.25


class Ranging:
    def __init__(self, features: Features, site: Site, beacon: Beacon, motion: LevelMotion) -> None:
        self.beacon, self.carrier = beacon, features.carrier(beacon.frequency_hz)
        self.sound_speed_m_s = site.sound_speed_m_s
        self._phase = phase = self.carrier.phase
        self.is_heard = bool((phase.lock >= 0).any())
        self._delay_m = -phase.cycles * site.sound_speed_m_s / beacon.frequency_hz
        resting = (phase.t_s < motion.moving_s[0]) & (phase.lock >= 0)
        self.clock_m_s = 0.0
        """What the clocks' offset looks like, from the rest before the first movement."""
        if resting.any() and np.ptp(phase.t_s[resting]) >= _LEAST_REST_S:
            self.clock_m_s = float(np.polyfit(phase.t_s[resting], self._delay_m[resting], 1)[0])

    def delay_m(self, t_s: np.ndarray) -> np.ndarray:
        """With the clocks' drift left in."""
        return np.interp(t_s, self._phase.t_s, self._delay_m)

    def away_m(self, t_s: np.ndarray) -> np.ndarray:
        return self.delay_m(t_s) - self.clock_m_s * t_s

    def locked_share(self, start_s: float, end_s: float) -> float:
        lock = self._phase.between(start_s, end_s).lock
        return float((lock >= 0).mean()) if len(lock) else 0.0

    def level_dbfs(self, start_s: float, end_s: float) -> float:
        levels = self._phase.between(start_s, end_s).level_dbfs
        return float(np.median(levels)) if len(levels) else -np.inf


def placed_and_heard(features: Features, site: Site, motion: LevelMotion) -> list[Ranging]:
    each = (Ranging(features, site, beacon, motion) for beacon in site.beacons if beacon.position)
    return [ranging for ranging in each if ranging.is_heard]


def places(rangings: list[Ranging]) -> np.ndarray:
    """Where the speakers are on the floor, as x + iy."""
    return np.array([ranging.beacon.position for ranging in rangings], float)[:, :2] @ [1, 1j]


def heights_m(rangings: list[Ranging]) -> np.ndarray:
    return np.array([ranging.beacon.position for ranging in rangings], float)[:, 2]
