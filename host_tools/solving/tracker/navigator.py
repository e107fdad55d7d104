"""The causal tracker: searches when there is motion, follows what it finds, and searches again if it is lost."""

from collections import deque

import numpy as np

from host_tools.site import Site
from host_tools.solving.tracker import grid, seeds
from host_tools.solving.tracker.pursuit import Pursuit, Step
from host_tools.solving.tracker.state import Model
from host_tools.solving.tracker.windows import Window

# Seeds for the first search, and for each one after a failure.
SEEDS = (500, 1000, 1500)
# A search may start this far back, to start from rest; in mid-stride it needs this much to find "up".
_LOOK_BACK, _MID_STRIDE = grid.windows_in(6), grid.windows_in(2)
_REST_MEMORY = grid.windows_in(3)
# After the listed searches have all failed, the wait before each further one doubles up to this.
_LONGEST_WAIT = grid.windows_in(15)
LEAST_BEACONS = 2


class Navigator:
    def __init__(self, site: Site) -> None:
        self._coarse, self.fine = Model(site, fine=False), Model(site, fine=True)
        self._random = np.random.default_rng(0)
        self._recent: deque[Window] = deque(maxlen=_LOOK_BACK + _REST_MEMORY)
        self._wait = 0
        self._tries_from_rest = 0
        self.failures = 0
        self.pursuit: Pursuit | None = None

    def feed(self, window: Window) -> Step | None:
        if window.motion is None:
            self._recent.clear()
            self.pursuit, self.failures, self._wait = None, 0, 0
            return None
        self._recent.append(window)
        step = self.pursuit.feed(window) if self.pursuit else None
        if self.pursuit and self.pursuit.lost:
            self.failures += 1
            self._wait = min(_LONGEST_WAIT, 2 ** max(0, min(self.failures - len(SEEDS), 10)) - 1)
            self.pursuit = step = None
        elif self.pursuit and self.pursuit.confirmed:
            self.failures = 0
        if not self.pursuit:
            self._wait -= 1
            if self._wait < 0:
                step = self._search()
        return step

    def _search(self) -> Step | None:
        recent = list(self._recent)
        heard = np.mean([window.heard for window in recent[-_MID_STRIDE:]], axis=0) > 0.25
        first = self._start(recent)
        if first is None or heard.sum() < LEAST_BEACONS:
            return None
        start = seeds.template(self._coarse, recent[:first], recent[first:])
        bank = seeds.scatter(start, SEEDS[min(self.failures, len(SEEDS) - 1)], heard, self._random, wary=self.failures % 3 == 2)
        self.pursuit = Pursuit(bank, self.fine, self._random)
        return [self.pursuit.feed(window) for window in recent[first:]][-1]

    def _start(self, recent: list[Window]) -> int | None:
        """Where in `recent` to seed: where motion began if that is still in reach, otherwise a little back."""
        active = np.array([window.activity >= seeds.CALM for window in recent])
        if not active[-2:].all():
            return None
        onsets = np.flatnonzero(active[2:] & ~active[1:-1] & ~active[:-2]) + 2
        if len(onsets) and len(recent) - onsets[-1] <= _LOOK_BACK:
            return int(onsets[-1])
        return len(recent) - _MID_STRIDE if len(recent) >= _MID_STRIDE else None
