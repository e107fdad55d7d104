"""The beacon's sound, defined once for boards, WAV export, simulation and detection.

It is `cos(2 pi f t + theta)`. Theta is zero except in three ranging pulses a period.
This module runs on stock MicroPython, where floats are singles, and on CPython.
"""

import math
from array import array

SAMPLE_RATE_HZ = 48000

PERIOD_SAMPLES = 12000
PULSE_START_SAMPLES = (7680, 9120, 10560)  # 160, 190, 220 ms
PULSE_SAMPLES = 336

PERIOD_S = PERIOD_SAMPLES / SAMPLE_RATE_HZ  # 250 ms
PULSE_S = PULSE_SAMPLES / SAMPLE_RATE_HZ  # 7 ms

# A carrier on this grid has whole cycles in a period, so one period loops without a seam.
CARRIER_GRID_HZ = SAMPLE_RATE_HZ // PERIOD_SAMPLES

# Public-address pilot tones sit at 20 kHz, between two of these. The first six suit the microphones.
CARRIER_SPACING_HZ = 500
DEFAULT_CARRIERS_HZ = tuple(17248 + CARRIER_SPACING_HZ * k for k in range(8))

# 50 ms: slow enough that starting and stopping put no click into the audible band.
FADE_SAMPLES = 2400

FULL_SCALE = 32767


def pulse_phase_rad(u_s: float) -> float:
    """Theta, `u_s` seconds after the start of a pulse; zero outside it."""
    return math.pi * math.sin(math.pi * u_s / PULSE_S) if 0 <= u_s < PULSE_S else 0.0


def modulation_rad(sample: int) -> float:
    """Theta at a sample counted from the start of any period."""
    sample %= PERIOD_SAMPLES
    for start in PULSE_START_SAMPLES:
        if start <= sample < start + PULSE_SAMPLES:
            return pulse_phase_rad((sample - start) / SAMPLE_RATE_HZ)
    return 0.0


def fade_gain(sample: int) -> float:
    """A raised cosine from 0 to 1, at `sample` samples from the silent end of a fade."""
    return 0.5 - 0.5 * math.cos(math.pi * sample / FADE_SAMPLES) if sample < FADE_SAMPLES else 1.0


def make_loop(frequency_hz: int, volume: float = 1.0, pulses: bool = True) -> "array[int]":
    """One period as 16-bit samples. `volume` is the peak as a share of full scale."""
    if frequency_hz % CARRIER_GRID_HZ or not 0 < frequency_hz < SAMPLE_RATE_HZ // 2:
        raise ValueError("the frequency must be a multiple of 4 Hz below 24000")
    if not 0 <= volume <= 1:
        raise ValueError("the volume must be from 0 to 1")
    loop = array("h", bytes(2 * PERIOD_SAMPLES))
    peak = volume * FULL_SCALE
    for sample in range(PERIOD_SAMPLES):
        # Whole cycles go in integers: a single-precision angle of 30,000 rad is 2 mrad coarse.
        angle_rad = 2 * math.pi * (frequency_hz * sample % SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ
        if pulses:
            angle_rad += modulation_rad(sample)
        loop[sample] = round(peak * math.cos(angle_rad))
    return loop
