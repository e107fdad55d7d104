"""The beacon's sound from its specification alone, to hold `beacon_fw` and `tonetrail tone` to."""

import numpy as np


def ideal_sound(frequency_hz, samples, pulses=True):
    t = np.arange(samples) / 48000
    theta = np.zeros(samples)
    for start_s in (0.160, 0.190, 0.220) if pulses else ():
        u = t % 0.25 - start_s
        theta += np.where((u >= 0) & (u < 0.007), np.pi * np.sin(np.pi * u / 0.007), 0)
    return np.cos(2 * np.pi * frequency_hz * t + theta)


def audible_peak(sound):
    """The largest sample of what lies under 14 kHz: a click shows here."""
    padded = np.pad(np.asarray(sound, float), 4800)
    spectrum = np.fft.rfft(padded)
    spectrum[np.fft.rfftfreq(len(padded), 1 / 48000) > 14000] = 0
    return np.abs(np.fft.irfft(spectrum)).max()
