"""The ranging pulses as the baseband shows them, and a matched filter for them."""

from functools import cache

import numpy as np

from beacon_fw import waveform
from host_tools.features import BASEBAND_RATE_HZ
from receiver_fw.band import band_gain

_SLOT_SAMPLES = 16
SLOT_S = _SLOT_SAMPLES / waveform.SAMPLE_RATE_HZ
_SLOTS = waveform.PERIOD_SAMPLES // _SLOT_SAMPLES


def match(stretches: np.ndarray, sent_s: np.ndarray) -> np.ndarray:
    """For each stretch of steadied baseband, the pulses' amplitude at each slot of delay in a period.

    `sent_s` is each sample's time with the path's change of length taken out. A path of amplitude 1 gives 1.
    """
    spectrum = _spectrum()
    folded = np.zeros((len(stretches), _SLOTS), complex)
    np.add.at(
        folded, (np.arange(len(stretches))[:, None], np.rint(sent_s / SLOT_S).astype(int) % _SLOTS), stretches
    )
    energy = stretches.shape[1] * (abs(spectrum) ** 2).sum() / _SLOTS**2
    return np.fft.ifft(np.fft.fft(folded) * spectrum.conj()) / energy


@cache
def _spectrum() -> np.ndarray:
    """Of one period, without its carrier."""
    sound = np.exp(1j * np.array([waveform.modulation_rad(slot * _SLOT_SAMPLES) for slot in range(_SLOTS)]))
    gains = [
        band_gain(hz) if 0 < abs(hz) < BASEBAND_RATE_HZ / 2 else 0.0 for hz in np.fft.fftfreq(_SLOTS, SLOT_S)
    ]
    return np.fft.fft(sound) * gains
