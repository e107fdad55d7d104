"""The papers' receiver for one beacon, sample by sample: band-pass, gain control and PLL.

It is plain Python for any interpreter, and looks for no pulses. The papers' band-pass has linear
phase. One resonator can stand in for it: a poorer filter, but about the cheapest that there is.
"""

from array import array
from math import cos, pi, sin

from beacon_fw.waveform import CARRIER_SPACING_HZ, SAMPLE_RATE_HZ

_TAPS = SAMPLE_RATE_HZ // CARRIER_SPACING_HZ  # the fewest that put a null on the next beacon
_RESONATOR_HZ = 224  # Swadloon's band, for 2 m/s
_LEVEL_MEMORY_SAMPLES = 1000
_LOOP_RAD = 100 / SAMPLE_RATE_HZ  # the natural frequency, a sample
_DAMPING = 0.7


class PapersReceiver:
    def __init__(self, carrier_hz: float, linear_phase: bool) -> None:
        self._carrier_rad = carrier = 2 * pi * carrier_hz / SAMPLE_RATE_HZ
        self._taps = [cos(carrier * (n - (_TAPS - 1) / 2)) for n in range(_TAPS)] if linear_phase else []
        self._recent = [0] * _TAPS
        self._state = (0.0, 0.0, 1.0, 0.0, 0.0)

    def process(self, block: bytes | bytearray) -> float:
        """Follows a block of 16-bit sound, and returns the Doppler shift in hertz."""
        carrier, taps, recent = self._carrier_rad, self._taps, self._recent
        radius = 1 - pi * _RESONATOR_HZ / SAMPLE_RATE_HZ
        back_1, back_2 = 2 * radius * cos(carrier), -radius * radius
        # The detector's gain is pi/4 once the mean size of the band is 1.
        proportional, integral = 8 / pi * _DAMPING * _LOOP_RAD, 4 / pi * _LOOP_RAD**2
        pull, cycle = 1 / _LEVEL_MEMORY_SAMPLES, 2 * pi
        last, before, level, phase, doppler = self._state
        for sample in array("h", block):
            if taps:
                recent.pop(0)
                recent.append(sample)
                band = 0.0
                for n in range(_TAPS):
                    band += taps[n] * recent[n]
            else:
                band = sample + back_1 * last + back_2 * before
                before, last = last, band
            level += (abs(band) - level) * pull
            error = -band / level * sin(phase)
            doppler += integral * error
            phase = (phase + carrier + doppler + proportional * error) % cycle
        self._state = last, before, level, phase, doppler
        return doppler * SAMPLE_RATE_HZ / cycle
