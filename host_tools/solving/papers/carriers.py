"""WalkieLokie's search for speakers: steady peaks of the spectrum, each then tried on the receiver."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import percentile_filter
from scipy.signal import find_peaks, spectrogram

from beacon_fw import waveform
from host_tools.features import BASEBAND_RATE_HZ, Carrier
from host_tools.solving import pulse_shape

BAND_HZ = (16500.0, 23500.0)
# 23 Hz bins, averaged for a second at a time. The median of those seconds leaves out keys and cutlery.
_FFT_SAMPLES, _FRAMES = 2048, 26
_FLOOR_HZ, _OVER_FLOOR_DB = 900, 4.0
# A walker's Doppler shift reaches this far either side of a tone.
_OWN_HZ = 120
_LEAST_LOCKED_SHARE = 0.25
# Pulses are summed over three periods. Against the tone, a beacon's own are 1 deep, less their echoes.
_FOLD, _LEAST_PULSE_DEPTH = round(3 * waveform.PERIOD_S * BASEBAND_RATE_HZ), 0.4
# Public-address systems watch their loudspeaker lines with a tone here.
_PILOT_HZ = (19900, 20100)
# 400 ppm of clock, and a slow walk.
_OFF_DEFAULT_HZ = 60


@dataclass(frozen=True)
class Tone:
    frequency_hz: float
    """As heard, with the clocks' offset and any motion in it."""
    level_dbfs: float
    snr_db: float
    kind: str
    """"beacon" if it has our pulses; otherwise "pilot" or "plain"."""
    default_carrier_hz: int | None


def steady_peaks_hz(audio: np.ndarray) -> list[float]:
    """Strongest first, in 48 kHz sound."""
    bins_hz, _, power = spectrogram(audio, waveform.SAMPLE_RATE_HZ, "hann", _FFT_SAMPLES)
    seconds = np.array_split(power, max(1, power.shape[1] // _FRAMES), axis=1)
    level_db = 10 * np.log10(np.median([second.mean(1) for second in seconds], axis=0).astype(float) + 1e-20)
    over_db = level_db - percentile_filter(level_db, 25, round(_FLOOR_HZ / bins_hz[1]))
    found, _ = find_peaks(level_db, distance=_OWN_HZ / bins_hz[1], prominence=_OVER_FLOOR_DB)
    found = found[
        (over_db[found] > _OVER_FLOOR_DB) & (bins_hz[found] >= BAND_HZ[0]) & (bins_hz[found] <= BAND_HZ[1])
    ]
    return [float(round(hz)) for hz in bins_hz[found[np.argsort(-level_db[found])]]]


def judge(carrier: Carrier) -> Tone | None:
    """None if the receiver could not hold on to a tone there."""
    locked = carrier.phase.rows(carrier.phase.lock >= 0)
    if len(locked) <= _LEAST_LOCKED_SHARE * len(carrier.phase):
        return None
    frequency_hz = carrier.frequency_hz + float(np.median(locked.doppler_hz))
    if abs(frequency_hz - carrier.frequency_hz) > _OWN_HZ:
        return None  # the peak was a side band, and the loop slid on to its tone
    pulsed = _pulse_depth(carrier) > _LEAST_PULSE_DEPTH
    kind = "beacon" if pulsed else "pilot" if _PILOT_HZ[0] <= frequency_hz <= _PILOT_HZ[1] else "plain"
    default_hz = next(
        (hz for hz in waveform.DEFAULT_CARRIERS_HZ if abs(hz - frequency_hz) <= _OFF_DEFAULT_HZ), None
    )
    return Tone(
        frequency_hz, float(np.median(locked.level_dbfs)), float(np.median(locked.snr_db)), kind, default_hz
    )


def _pulse_depth(carrier: Carrier) -> float:
    """Only pulses in phase with the tone count: a foreign tone's band may hold a neighbour's."""
    phase, folds = carrier.phase, len(carrier.baseband) // _FOLD
    t_s, iq = (
        column[: folds * _FOLD].reshape(folds, _FOLD)
        for column in (carrier.baseband.t_s, carrier.baseband.iq)
    )
    cycles = np.interp(t_s, phase.t_s, phase.cycles)
    steadied = iq * np.exp(-2j * np.pi * cycles)
    locked = np.interp(t_s, phase.t_s, phase.lock >= 0).mean(1) > _LEAST_LOCKED_SHARE
    if not locked.any():
        return 0.0
    tone = steadied.mean(1, keepdims=True)
    pulses = pulse_shape.match(steadied - tone, t_s + cycles / carrier.frequency_hz)
    depth = (pulses * tone.conj()).real.max(1) / (abs(tone[:, 0]) ** 2 + 1e-30)
    return float(np.median(depth[locked]))
