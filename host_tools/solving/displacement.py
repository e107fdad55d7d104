"""How far the microphone has moved from each tone's speaker, by its phase alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from host_tools.errors import TonetrailError, warn
from host_tools.features import Carrier, Features

_LEAST_STILL_S = 0.25  # of lock, to read a clock's offset from
_STILL_WITHIN_M = 0.003  # a hand at rest wanders by less from a straight line
_WORST_CLOCK_PPM = 1000  # the cheapest players are 400 off
_LONGEST_FADE_S = 0.5


@dataclass(frozen=True)
class Displacement:
    t_s: np.ndarray
    away_m: np.ndarray
    """A column a tone: metres since its first lock, positive away from the speaker; NaN while unlocked."""
    clock_ppm: list[float | None]
    """How fast each speaker's clock runs against the microphone's, where that was measured."""


def measure_displacement(
    features: Features, frequencies_hz: Sequence[float], sound_speed_m_s: float, still_s: float | None = None
) -> Displacement:
    """With `still_s`, the drift in that first stretch is taken for the clocks' offset and removed."""
    carriers = [features.carrier(hz) for hz in frequencies_hz]
    t_s = np.unique(np.concatenate([carrier.phase.t_s for carrier in carriers]))
    away_m = np.full((len(t_s), len(carriers)), np.nan)
    clocks: list[float | None] = [None] * len(carriers)
    for column, carrier in enumerate(carriers):
        phase = carrier.phase.rows(carrier.phase.lock >= 0)
        if not len(phase):
            continue
        metres = -phase.cycles * sound_speed_m_s / carrier.frequency_hz
        drift_m_s = 0.0
        if still_s is not None:
            drift_m_s = _drift_m_s(carrier, phase.t_s, metres, phase.lock, still_s)
            clocks[column] = ppm = -1e6 * drift_m_s / sound_speed_m_s
            if abs(ppm) > _WORST_CLOCK_PPM:
                warn(f"{_name(carrier)} is {ppm:+.0f} ppm off while at rest. Check its frequency.")
        steps_m = np.diff(metres) - drift_m_s * np.diff(phase.t_s)
        # Through a short fade the loop's count is the best guess; through a long one it only wanders.
        breaks = np.diff(phase.lock) != 0
        steps_m[breaks & (np.diff(phase.t_s) > _LONGEST_FADE_S)] = 0
        if breaks.any():
            times = "once" if breaks.sum() == 1 else f"{breaks.sum()} times"
            warn(
                f"{_name(carrier)} lost its lock {times}, first at {phase.t_s[:-1][breaks][0]:.1f} s. "
                "Motion while it was unlocked may be missed. Keep the speaker near and in sight."
            )
        away_m[np.searchsorted(t_s, phase.t_s), column] = np.concatenate([[0], np.cumsum(steps_m)])
    return Displacement(t_s, away_m, clocks)


def _name(carrier: Carrier) -> str:
    return f"The tone at {carrier.frequency_hz:.10g} Hz"


def _drift_m_s(
    carrier: Carrier, t_s: np.ndarray, metres: np.ndarray, lock: np.ndarray, still_s: float
) -> float:
    """The slope of the longest lock in the still stretch."""
    still = t_s <= still_s
    if still.any():
        still &= lock == np.bincount(lock[still]).argmax()
    if not still.any() or np.ptp(t_s[still]) < _LEAST_STILL_S:
        raise TonetrailError(
            f"{_name(carrier)} first locked at {t_s[0]:.1f} s, and the first {still_s:g} s hold too little "
            "of it to show the clock offset. Give a longer --still, or leave it out."
        )
    line = np.polyfit(t_s[still], metres[still], 1)
    wander_m = np.std(metres[still] - np.polyval(line, t_s[still]))
    if wander_m > _STILL_WITHIN_M:
        warn(
            f"{_name(carrier)} moved by {100 * wander_m:.1f} cm (RMS) in the first {still_s:g} s, "
            "so its clock offset may be wrong. Give a --still that ends before the motion starts."
        )
    return float(line[0])
