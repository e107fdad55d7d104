"""WalkieLokie's search for speakers: steady peaks of the spectrum, each then tried on the receiver."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import percentile_filter
from scipy.signal import find_peaks, spectrogram

from beacon_fw import waveform
from host_tools.features import Carrier

BAND_HZ = (16500.0, 23500.0)
# 23 Hz bins, averaged for a second at a time. The median of those seconds leaves out keys and cutlery.
_FFT_SAMPLES, _FRAMES = 2048, 26
_FLOOR_HZ, _OVER_FLOOR_DB = 900, 4.0
# A tone's pulses and its Doppler shift reach this far either side.
_OWN_HZ = 260
_LEAST_LOCKED_SHARE = 0.25
# A beacon's pulses are found in most periods of a lock; noise passes for them in a few.
_LEAST_PULSED_SHARE, _LEAST_PULSES = 0.2, 3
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
    periods = np.ptp(carrier.phase.t_s) * len(locked) / len(carrier.phase) / waveform.PERIOD_S
    pulsed = len(carrier.pulses) >= max(_LEAST_PULSES, _LEAST_PULSED_SHARE * periods)
    kind = "beacon" if pulsed else "pilot" if _PILOT_HZ[0] <= frequency_hz <= _PILOT_HZ[1] else "plain"
    default_hz = next(
        (hz for hz in waveform.DEFAULT_CARRIERS_HZ if abs(hz - frequency_hz) <= _OFF_DEFAULT_HZ), None
    )
    return Tone(
        frequency_hz, float(np.median(locked.level_dbfs)), float(np.median(locked.snr_db)), kind, default_hz
    )
