"""The best track through a whole recording.

A forward pass finds the wearer and learns the sensors. The same filter then runs backwards from
wherever that pass was sure, which carries the fix to before it was found and linearises everything
near the truth. Rauch-Tung-Striebel smoothing of the backward pass gives the result.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from host_tools.features import Features
from host_tools.progress import Progress, silent
from host_tools.site import Site
from host_tools.solving.tracker import grid, pursuit, windows
from host_tools.solving.tracker.navigator import Navigator
from host_tools.solving.tracker.pursuit import Pursuit, Step
from host_tools.solving.tracker.state import Bank
from host_tools.track import Track

_FOOTHOLD_SPACING = grid.windows_in(5)
# The backward pass hears the same sound again, so it keeps only a part of the forward pass's certainty.
REUSE_INFLATION = 25.0
# Memory stays bounded: this many windows are smoothed at a time, with this many more to settle them.
_STRETCH, _SETTLING = grid.windows_in(45), grid.windows_in(15)
SIGMA_SCALE, SIGMA_FLOOR_M = 1.5, 0.02


def smooth(features: Features, site: Site, progress: Progress = silent) -> Track:
    count = int(features.end_s / grid.WINDOW_S)
    frequencies_hz = [beacon.frequency_hz for beacon in site.beacons]
    footholds = _forwards(windows.cut(features, frequencies_hz, range(count)), site, count, progress)

    parts, reached = [], count
    for number, bank in sorted(footholds.items(), reverse=True):
        if number >= reached:
            continue
        for best, window in backwards(bank, windows.cut(features, frequencies_hz, range(number, -1, -1))):
            sigma_m = np.hypot(SIGMA_SCALE * pursuit.scatter_m(best), SIGMA_FLOOR_M)
            parts.append(pursuit.rows(best, window, sigma_m))
            reached = round(window.start_s / grid.WINDOW_S) - 1
            progress("Smoothing", 1 - reached / count)
    return Track.join(parts).rows(slice(None, None, -1))


def _forwards(
    source: Iterator[windows.Window], site: Site, count: int, progress: Progress
) -> dict[int, Bank]:
    """Footholds: the best hypothesis at the end of each of some windows, by the window's number."""
    navigator = Navigator(site)
    footholds: dict[int, Bank] = {}
    kept = latest = -_FOOTHOLD_SPACING
    for number, window in enumerate(source):
        progress("Tracking", number / count)
        if navigator.feed(window) and navigator.pursuit and navigator.pursuit.believable:
            if latest == number - 1 and latest - kept < _FOOTHOLD_SPACING:
                footholds.pop(latest, None)
            else:
                kept = latest
            bank = navigator.pursuit.bank
            footholds[number], latest = bank.take([bank.best]).under(navigator.fine), number
    return footholds


def backwards(foothold: Bank, source: Iterator[windows.Window]) -> Iterator[tuple[Bank, windows.Window]]:
    """Each window with its smoothed state, for as long as the sound bears the track out."""
    model = foothold.model
    covariance = foothold.covariance * REUSE_INFLATION
    # Inflation must not take anything past what was known at the outset.
    limit = np.where(model.prior_variance > 0, model.prior_variance, 0.3**2)
    shrink = np.sqrt(np.minimum(1, limit / np.diag(covariance[0])))
    start = replace(foothold, covariance=covariance * np.outer(shrink, shrink))
    runner = Pursuit(start, model, np.random.default_rng(1))

    steps: list[Step] = []
    borne_out = 0
    for window in source:
        if window.motion is None or runner.lost:
            break
        steps.append(runner.feed(window))
        if runner.believable:
            borne_out = len(steps)
        if borne_out >= _STRETCH + _SETTLING:
            yield from _smoothed(steps)[:_STRETCH]
            del steps[:_STRETCH]
            borne_out -= _STRETCH
    yield from _smoothed(steps[:borne_out] if runner.lost else steps)


def _smoothed(steps: list[Step]) -> list[tuple[Bank, windows.Window]]:
    """Along the ancestry of the last step's best hypothesis."""
    if not steps:
        return []
    index = steps[-1].corrected.best
    later = steps[-1].corrected.take([index])
    result = [(later, steps[-1].window)]
    for step, following in zip(steps[-2::-1], steps[:0:-1], strict=True):
        index = following.parents[index]
        corrected, advanced = step.corrected.take([index]), step.advanced.take([index])
        scale = advanced.variance[0] ** -0.5  # the state spans ten orders of magnitude
        gain = scale[:, None] * np.linalg.solve(
            advanced.covariance[0] * np.outer(scale, scale),
            scale[:, None] * (step.transition[index] @ corrected.covariance[0]),
        )
        covariance = corrected.covariance + gain.T @ (later.covariance - advanced.covariance) @ gain
        later = replace(corrected, covariance=covariance).corrected(later.error_from(advanced) @ gain)
        result.append((later, step.window))
    return result[::-1]
