"""The best track through a whole recording.

A forward pass finds the wearer and learns the sensors. The same filter then runs backwards from
wherever that pass was sure, which carries the fix to before it was found and linearises everything
near the truth. Each pass is smoothed, and the two are reconciled.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from host_tools.errors import TonetrailError, warn
from host_tools.features import Features
from host_tools.progress import Progress, silent
from host_tools.site import Site
from host_tools.solving.tracker import grid, mirror, passes, reasons, stays, windows
from host_tools.solving.tracker.ancestry import Ancestry, Smoothed
from host_tools.solving.tracker.navigator import Navigator
from host_tools.solving.tracker.passes import Pass
from host_tools.solving.tracker.pursuit import Pursuit
from host_tools.solving.tracker.state import Bank
from host_tools.solving.tracker.windows import Window
from host_tools.track import Track

_FOOTHOLD_SPACING = grid.windows_in(5)
# A second pass hears the same sound again, so it keeps only a part of the first one's certainty.
_REUSE_INFLATION = 25.0
# The forward pass has already forgotten a part of its own.
_FADED_INFLATION = 9.0
_LOOSEST_MOTION = 0.3  # m, m/s and rad


def smooth(features: Features, site: Site, progress: Progress = silent) -> Track:
    """Raises, saying why, if there is no fix at all; warns of stretches with none."""
    if problem := reasons.unusable(site):
        raise TonetrailError(problem)
    navigator = Navigator(site)
    forward = _Forward(navigator)
    count = grid.windows_before(features.end_s)
    for number, window in enumerate(windows.cut(features, navigator.frequencies_hz, range(count))):
        progress("Tracking", number / count)
        forward.feed(number, window)
    backward, tally = _backward(features, navigator, forward.footholds, progress)
    if mirror.fits_better(features, site, tally):
        raise TonetrailError(reasons.MIRRORED)
    track = passes.reconciled(forward.finish(), backward)
    missing = np.setdiff1d(np.arange(count), (track.t_s / grid.WINDOW_S - 0.25).astype(int))
    reasons.explain(track, [forward.why_not.get(number, reasons.SEARCHING) for number in missing.tolist()])
    # In one place, a beacon behind the body never comes into view to be judged.
    if not stays.is_one(track) and (suspicion := reasons.disagreeing(navigator.site, *tally)):
        warn(suspicion)
    return track


class _Forward:
    """Runs the causal tracker, and keeps what the rest needs of it, by the windows' numbers."""

    def __init__(self, navigator: Navigator) -> None:
        self.footholds: dict[int, Bank] = {}
        """The best hypothesis at a window's end: one every few seconds, and the last of each run."""
        self.why_not: dict[int, str] = {}
        self._navigator, self._ancestry = navigator, Ancestry()
        self._runs: list[Pass] = []
        self._parts: list[Pass] = []
        self._began = 0

    def feed(self, number: int, window: Window) -> None:
        before = self._navigator.pursuit
        step = self._navigator.feed(window)
        current = self._navigator.pursuit
        if before is not current:
            if before and before.fleeting:
                self._disown(number)
            self._began = number
        if before is not current or self._ancestry.stale:
            self._end_run()
        if step and current and current.confirmed:
            self._keep(self._ancestry.add(step, borne_out=current.borne_out))
        if reason := self._navigator.reason:
            self.why_not[number] = reason
        elif current and current.borne_out:
            if (number - 1) % _FOOTHOLD_SPACING:
                self.footholds.pop(number - 1, None)
            self.footholds[number] = current.bank.take([current.bank.best]).under(current.fine)

    def finish(self) -> Pass:
        self._end_run()
        return Pass.join(self._runs)

    def _end_run(self) -> None:
        self._keep(self._ancestry.finish())
        run, self._parts = Pass.join(self._parts), []
        # Only the backward pass has its stays corrected, so a run that is all one stay has nothing to add.
        if not stays.is_one(run):
            self._runs.append(run)

    def _keep(self, settled: list[Smoothed]) -> None:
        self._parts += (Pass.through(best, window) for best, window in settled)

    def _disown(self, number: int) -> None:
        """Forgets the pursuit that has just ended."""
        self.why_not |= dict.fromkeys(range(self._began, number), reasons.NO_FIT)
        self.footholds = {at: bank for at, bank in self.footholds.items() if at < self._began}
        self._parts, self._ancestry = [], Ancestry()


def _backward(
    features: Features, navigator: Navigator, footholds: dict[int, Bank], progress: Progress
) -> tuple[Pass, np.ndarray]:
    """The pass, and the sum of its pursuits' tallies."""
    parts, reached = [], grid.windows_before(features.end_s)
    tally = np.zeros((2, len(navigator.site.beacons)))
    for number, bank in sorted(footholds.items(), reverse=True):
        if number >= reached:
            continue
        source = windows.cut(features, navigator.frequencies_hz, range(number, -1, -1))
        runner = Pursuit(reopened(bank, _FADED_INFLATION), bank.model, np.random.default_rng(1))
        for best, window in stays.refined(smoothed(runner, source), features):
            parts.append(Pass.through(best, window))
            reached = round(window.start_s / grid.WINDOW_S) - 1
            progress("Smoothing", 1 - reached * grid.WINDOW_S / features.end_s)
        tally += runner.tally
    return Pass.join(parts), tally


def reopened(best: Bank, inflation: float = _REUSE_INFLATION) -> Bank:
    """One hypothesis, made unsure enough to hear the same sound again, but no more so than at the outset."""
    model, covariance = best.model, best.covariance * inflation
    limit = np.where(model.prior_variance > 0, model.prior_variance, _LOOSEST_MOTION**2)
    shrink = np.sqrt(np.minimum(1, np.maximum(limit, best.variance[0]) / np.diag(covariance[0])))
    return replace(best, covariance=covariance * np.outer(shrink, shrink))


def smoothed(runner: Pursuit, source: Iterable[Window]) -> Iterator[Smoothed]:
    """Each window with its smoothed state, for as long as the sound bears the track out."""
    ancestry = Ancestry()
    for window in source:
        if window.motion is None or runner.lost or ancestry.stale:
            break
        yield from ancestry.add(runner.feed(window), borne_out=runner.borne_out)
    if not runner.fleeting:
        yield from ancestry.finish()
