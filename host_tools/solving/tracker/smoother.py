"""The best track through a whole recording.

A forward pass finds the wearer and learns the sensors. The same filter then runs backwards from
wherever that pass was sure, which carries the fix to before it was found and linearises everything
near the truth. Rauch-Tung-Striebel smoothing of the backward pass gives the result.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from host_tools.errors import TonetrailError, warn
from host_tools.features import Features
from host_tools.progress import Progress, silent
from host_tools.site import Site
from host_tools.solving.tracker import grid, mirror, pursuit, reasons, stays, windows
from host_tools.solving.tracker.navigator import Navigator
from host_tools.solving.tracker.pursuit import Pursuit, Step
from host_tools.solving.tracker.state import Bank
from host_tools.solving.tracker.windows import Window
from host_tools.track import Track

_FOOTHOLD_SPACING = grid.windows_in(5)
# A second pass hears the same sound again, so it keeps only a part of the first one's certainty.
_REUSE_INFLATION = 25.0
# The forward pass has already forgotten a part of its own.
_FADED_INFLATION = 9.0
_LOOSEST_MOTION = 0.3  # m, m/s and rad
# Memory stays bounded: this many windows are smoothed at a time, with this many more to settle them.
_STRETCH, _SETTLING = grid.windows_in(40), grid.windows_in(15)
_PRUNING = 32


def smooth(features: Features, site: Site, progress: Progress = silent) -> Track:
    """Raises, saying why, if there is no fix at all; warns of stretches with none."""
    if problem := reasons.unusable(site):
        raise TonetrailError(problem)
    navigator = Navigator(site)
    count = grid.windows_before(features.end_s)
    footholds: dict[int, Bank] = {}
    why_not: dict[int, str] = {}
    began = 0
    for number, window in enumerate(windows.cut(features, navigator.frequencies_hz, range(count))):
        progress("Tracking", number / count)
        before = navigator.pursuit
        navigator.feed(window)
        if before is not navigator.pursuit:
            if before and before.fleeting:
                why_not |= dict.fromkeys(range(began, number), reasons.NO_FIT)
                footholds = {at: bank for at, bank in footholds.items() if at < began}
            began = number
        if reason := navigator.reason:
            why_not[number] = reason
        elif navigator.pursuit and navigator.pursuit.borne_out:
            _keep_foothold(footholds, number, navigator)

    parts, reached = [], count
    tally = np.zeros((2, len(navigator.site.beacons)))
    for number, bank in sorted(footholds.items(), reverse=True):
        if number >= reached:
            continue
        source = windows.cut(features, navigator.frequencies_hz, range(number, -1, -1))
        runner = Pursuit(reopened(bank, _FADED_INFLATION), bank.model, np.random.default_rng(1))
        for best, window in stays.refined(smoothed(runner, source), features):
            parts.append(pursuit.rows(best, window, pursuit.scatter_m(best)))
            reached = round(window.start_s / grid.WINDOW_S) - 1
            why_not.pop(reached, None)
            progress("Smoothing", 1 - reached / count)
        tally += runner.tally
    if mirror.fits_better(features, site, tally):
        raise TonetrailError(reasons.MIRRORED)
    track = Track.join(parts).rows(slice(None, None, -1))
    reasons.explain(track, list(why_not.values()))
    if suspicion := reasons.disagreeing(navigator.site, *tally):
        warn(suspicion)
    return track


def _keep_foothold(footholds: dict[int, Bank], number: int, navigator: Navigator) -> None:
    """Keeps the best hypothesis at this window's end: one every few seconds, and the last of each run."""
    assert navigator.pursuit is not None
    if (number - 1) % _FOOTHOLD_SPACING:
        footholds.pop(number - 1, None)
    bank = navigator.pursuit.bank
    footholds[number] = bank.take([bank.best]).under(navigator.pursuit.fine)


def reopened(best: Bank, inflation: float = _REUSE_INFLATION) -> Bank:
    """One hypothesis, made unsure enough to hear the same sound again, but no more so than at the outset."""
    model, covariance = best.model, best.covariance * inflation
    limit = np.where(model.prior_variance > 0, model.prior_variance, _LOOSEST_MOTION**2)
    shrink = np.sqrt(np.minimum(1, np.maximum(limit, best.variance[0]) / np.diag(covariance[0])))
    return replace(best, covariance=covariance * np.outer(shrink, shrink))


def smoothed(runner: Pursuit, source: Iterable[Window]) -> Iterator[tuple[Bank, Window]]:
    """Each window with its smoothed state, for as long as the sound bears the track out."""
    steps: list[Step] = []
    borne_out = 0
    for window in source:
        if window.motion is None or runner.lost or len(steps) - borne_out > _STRETCH:
            break
        steps.append(runner.feed(window))
        if len(steps) % _PRUNING == 0:
            _drop_childless(steps)
        if runner.borne_out:
            borne_out = len(steps)
        if borne_out >= _STRETCH + _SETTLING:
            yield from _along_best_ancestry(steps)[:_STRETCH]
            del steps[:_STRETCH]
            borne_out -= _STRETCH
    if not runner.fleeting:
        yield from _along_best_ancestry(steps[:borne_out])


def _drop_childless(steps: list[Step]) -> None:
    """Frees the hypotheses of the last few steps that have no descendant left."""
    for later in range(len(steps) - 1, max(0, len(steps) - 2 * _PRUNING), -1):
        kept, parents = np.unique(steps[later].parents, return_inverse=True)
        steps[later - 1], steps[later] = steps[later - 1].take(kept), replace(steps[later], parents=parents)


def _along_best_ancestry(steps: list[Step]) -> list[tuple[Bank, Window]]:
    if not steps:
        return []
    index = steps[-1].corrected.best
    later = steps[-1].corrected.take([index])
    result = [(later, steps[-1].window)]
    for step, following in zip(steps[-2::-1], steps[:0:-1], strict=True):
        slack, index = following.slack[index], following.parents[index]
        corrected, advanced = step.corrected.take([index]), step.advanced.take([index]).loosened(slack)
        scale = advanced.variance[0] ** -0.5  # the variances span ten orders of magnitude
        gain = scale[:, None] * np.linalg.solve(
            advanced.covariance[0] * np.outer(scale, scale),
            scale[:, None] * (step.transition[index] @ corrected.covariance[0]),
        )
        covariance = corrected.covariance + gain.T @ (later.covariance - advanced.covariance) @ gain
        later = replace(corrected, covariance=covariance).corrected(later.error_from(advanced) @ gain)
        result.append((later, step.window))
    return result[::-1]
