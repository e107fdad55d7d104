"""The causal tracker, fed with features as they arrive."""

from dataclasses import replace

import numpy as np

from host_tools.features import Carrier, Features
from host_tools.site import Site
from host_tools.solving.tracker import grid, motion, pursuit, windows
from host_tools.solving.tracker.navigator import Navigator
from host_tools.track import Track

# A window waits this long for a part of the stream that lags the rest; then it goes without.
_PATIENCE_S = 0.3
_KEPT_S = 3 * motion.LONGEST_BRIDGE_S
SIGMA_SCALE, SIGMA_FLOOR_M = 1.5, 0.02


class LiveTracker:
    def __init__(self, site: Site) -> None:
        site = replace(site, beacons=tuple(beacon for beacon in site.beacons if beacon.position))
        self._frequencies_hz = [beacon.frequency_hz for beacon in site.beacons]
        self._navigator = Navigator(site)
        self._held = Features()
        self._next: int | None = None
        self.reason: str | None = "No data yet. Check that the wrist is on and in range."
        """Why there is no fix, and what to do; None while there is one."""

    def update(self, new: Features) -> Track:
        """Takes what was decoded since the last call, and returns the rows that it completes."""
        held = self._held = Features.join([self._held, new])
        if not len(held.imu):
            return Track()
        if self._next is None:
            self._next = int(held.imu.t_s[0] / grid.WINDOW_S)
        end = int(_complete_s(held) / grid.WINDOW_S)
        if end <= self._next:
            return Track()
        parts = [
            self._feed(window) for window in windows.cut(held, self._frequencies_hz, range(self._next, end))
        ]
        self._next, self._held = end, _since(held, end * grid.WINDOW_S - _KEPT_S)
        return Track.join(parts)

    def _feed(self, window: windows.Window) -> Track:
        step, following = self._navigator.feed(window), self._navigator.pursuit
        if not (step and following and following.believable):
            self.reason = "Searching. Keep walking."
            return Track()
        self.reason = None
        sigma_m = np.hypot(SIGMA_SCALE * pursuit.scatter_m(step.corrected), SIGMA_FLOOR_M)
        return pursuit.rows(step.corrected.take([step.corrected.best]), window, sigma_m)


def _complete_s(held: Features) -> float:
    """The time up to which nothing more is expected."""
    oldest_s = held.end_s - _PATIENCE_S
    sounds = [carrier.baseband for carrier in held.carriers] + [carrier.phase for carrier in held.carriers]
    ends_s = [table.t_s[-1] for table in sounds if len(table) and table.t_s[-1] > oldest_s]
    return float(min([held.imu.t_s[-1], *ends_s]))


def _since(held: Features, start_s: float) -> Features:
    carriers = tuple(
        Carrier(
            c.frequency_hz, *(table.between(start_s, np.inf) for table in (c.phase, c.baseband, c.pulses))
        )
        for c in held.carriers
    )
    gaps = held.gaps.rows(held.gaps.end_s >= start_s)
    return Features(
        carriers, held.imu.between(start_s, np.inf), swings=held.swings.between(start_s, np.inf), gaps=gaps
    )
