"""The sounds that drive a front end's sums highest."""

import numpy as np

from receiver_fw.band import band_gain


def square(frequency_hz, phase=0.1, blocks=2):
    return np.where(
        np.cos(2 * np.pi * frequency_hz * np.arange(1536 * blocks) / 48000 + phase) > 0, 1.0, -1.0
    )


def matched(carrier_hz):
    """The sound that takes one output highest: full scale, with the signs of its impulse response."""
    offsets_hz = np.arange(-375, 375, 7.5)
    gains = np.array([band_gain(hz) for hz in offsets_hz])
    t = (np.arange(3072) - 2048) / 48000
    return np.sign(np.cos(2 * np.pi * np.outer(t, carrier_hz + offsets_hz)) @ gains)


def worst_sounds():
    # At 24 kHz every tap and every butterfly's first output add up; beside it, the turned outputs do.
    yield from (square(24000 - 23.4375 * k) for k in (0, 1, 2, 4, 16, 64, 128))
    yield from (square(hz, phase) for hz in (18000, 16000, 12000) for phase in (0.1, 0.9))
    yield from (square(hz) for hz in (21500, 23500))
    yield from (matched(hz) for hz in (16000, 18000, 21500, 23500))
    yield np.concatenate([np.ones(1536), -np.ones(1536), np.zeros(3072)])
    yield np.random.default_rng(0).choice([-1.0, 1.0], 3072)
