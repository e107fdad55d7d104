"""WalkieLokie's pulses: found on the PLL's phase, folded, and told from their echoes in pairs."""

import numpy as np

from beacon_fw import waveform
from host_tools.features import BASEBAND_RATE_HZ
from host_tools.solving.papers.ranging import Ranging

_FOLD_S = 3 * waveform.PERIOD_S
_SLOT_SAMPLES = 12
_SLOTS = waveform.PERIOD_SAMPLES // _SLOT_SAMPLES
_SLOT_S = waveform.PERIOD_S / _SLOTS
_SPACINGS = np.subtract.outer(*[waveform.PULSE_START_SAMPLES] * 2).ravel() // _SLOT_SAMPLES
# The strongest few hills of a fold are its arrivals, if they stand this many sigma over the rest.
_ARRIVALS, _LEAST_SIGMAS = 3, 2.5
# Two arrivals are one path when they agree with the PLL's displacement this well.
_AGREEMENT_M = 0.2


def pseudoranges(ranging: Ranging) -> tuple[np.ndarray, np.ndarray]:
    """Times, and ranges up to one unknown constant and whole periods."""
    baseband, phase, speed_m_s = ranging.carrier.baseband, ranging.carrier.phase, ranging.sound_speed_m_s
    if not len(baseband):
        t_s = ranging.carrier.pulses.t_s  # a narrow link leaves only the wrist's own arrivals
        return t_s, t_s % waveform.PERIOD_S * speed_m_s - ranging.clock_m_s * t_s
    pulse = np.array([waveform.modulation_rad(slot * _SLOT_SAMPLES) for slot in range(_SLOTS)])
    matched = np.fft.rfft(pulse - pulse.mean()).conj()
    starts_s = np.arange(baseband.t_s[0], baseband.t_s[-1] - _FOLD_S, _FOLD_S)
    folds = []
    for start_s in starts_s:
        part = baseband.between(start_s, start_s + _FOLD_S)
        if len(part) < _FOLD_S * BASEBAND_RATE_HZ / 2 or ranging.locked_share(start_s, start_s + _FOLD_S) < 1:
            folds.append(np.empty(0))
            continue
        error_rad = np.angle(part.iq * np.exp(-2j * np.pi * np.interp(part.t_s, phase.t_s, phase.cycles)))
        # With the PLL's displacement taken out, a path's pulses fall in the same slot wherever the user is.
        slots = np.rint((part.t_s - ranging.delay_m(part.t_s) / speed_m_s) / _SLOT_S).astype(int) % _SLOTS
        fit = np.fft.irfft(np.fft.rfft(np.bincount(slots, error_rad, _SLOTS)) * matched)
        hills = np.flatnonzero(
            (fit > np.roll(fit, 1)) & (fit >= np.roll(fit, -1)) & (fit > _LEAST_SIGMAS * fit.std())
        )
        # A pulse's spacing early or late, two of the three still line up: that is no arrival.
        hills = hills[fit[hills] >= fit[(hills[:, None] + _SPACINGS) % _SLOTS].max(1)]
        folds.append(hills[np.argsort(-fit[hills])[:_ARRIVALS]] * _SLOT_S * speed_m_s)

    times_s, offsets_m = [], []
    for start_s, earlier_m, later_m in zip(starts_s[1:], folds, folds[1:], strict=False):
        apart_m = abs(within_a_period_m(np.subtract.outer(later_m, earlier_m), speed_m_s))
        if apart_m.size and apart_m.min() < _AGREEMENT_M:
            times_s.append(start_s + _FOLD_S / 2)
            offsets_m.append(later_m[apart_m.min(1).argmin()])
    return np.array(times_s), np.array(offsets_m) + ranging.away_m(np.array(times_s))


def within_a_period_m(difference_m: np.ndarray, sound_speed_m_s: float) -> np.ndarray:
    period_m = waveform.PERIOD_S * sound_speed_m_s
    return (difference_m + period_m / 2) % period_m - period_m / 2
