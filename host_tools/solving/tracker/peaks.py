"""Finds the paths in a window's sound, once the predicted motion is taken out of it.

The direct path then stands still at 0 Hz, while echoes, which arrive from elsewhere, are smeared.
"""

from dataclasses import dataclass

import numpy as np

from host_tools.features import BASEBAND_RATE_HZ
from host_tools.solving.tracker.grid import SAMPLES
from host_tools.solving.tracker.windows import Window

# The direct path is among the strongest three whenever it is strong enough to measure.
KEPT = 3
_BINS = 2 * SAMPLES
_AROUND = np.array([-1, 0, 1])


@dataclass(frozen=True)
class Peaks:
    """Arrays of (hypotheses, beacons, peaks), each measured against the prediction."""

    rate_m_s: np.ndarray
    range_m: np.ndarray
    """Known only to within whole wavelengths."""
    share: np.ndarray
    """Of the band's power."""


def find(window: Window, cycles: np.ndarray | float, wavelength_m: np.ndarray) -> Peaks:
    angle = np.float32(2 * np.pi) * cycles
    padded = np.zeros((*np.broadcast_shapes(np.shape(angle), (1, *window.iq.shape))[:2], _BINS), np.complex64)
    padded.real[..., :SAMPLES], padded.imag[..., :SAMPLES] = np.cos(angle), np.sin(angle)
    padded[..., :SAMPLES] *= window.iq
    spectrum = np.fft.fft(padded).reshape(-1, _BINS)
    power = spectrum.real**2 + spectrum.imag**2
    tops = power * ((power > np.roll(power, 1, 1)) & (power >= np.roll(power, -1, 1)))

    rows = np.arange(len(power))
    bins = np.empty((len(power), KEPT), int)
    found = np.empty(bins.shape, bool)
    for rank in range(KEPT):
        bins[:, rank] = top = tops.argmax(1)
        found[:, rank] = tops[rows, top] > 0
        tops[rows, top] = 0

    # A parabola through the log power finds the top between bins.
    low, middle, high = np.log(power[rows[:, None], (bins + _AROUND[:, None, None]) % _BINS] + 1e-12)
    nudge = (0.5 * (high - low) / (2 * middle - low - high + 1e-6)).clip(-0.5, 0.5)
    share = np.exp(middle + 0.25 * (high - low) * nudge).clip(max=1) * found
    frequency_hz = ((bins + _BINS // 2) % _BINS - _BINS // 2 + nudge) * (BASEBAND_RATE_HZ / _BINS)
    # Each bin turns a quarter cycle between the window's start and its middle.
    turns = np.angle(spectrum[rows[:, None], bins]) / (2 * np.pi) + bins / 4

    shape, wavelength_m = (*padded.shape[:2], KEPT), wavelength_m[:, None]
    return Peaks(
        -window.direction * frequency_hz.reshape(shape) * wavelength_m,
        -turns.reshape(shape) * wavelength_m,
        share.reshape(shape).astype(float),
    )
