"""Made-up input that repeats: eight beacons with their pulses, and a walker's swinging arm."""

import math
from array import array

from beacon_fw.waveform import PERIOD_SAMPLES, PULSE_START_SAMPLES, SAMPLE_RATE_HZ, pulse_phase_rad
from receiver_fw.protocol import ACCEL_M_S2_PER_COUNT, GYRO_RAD_S_PER_COUNT
from receiver_fw.timing import BLOCK_SAMPLES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The tones lie on a 500 Hz grid, so that the sound between pulses repeats in every piece, and the
# scene leaves the heap to the receiver. Blocks, periods and pulses all start on a piece's edge.
_PIECE_SAMPLES = 96
_PULSE_PIECES = 9  # from the first beacon's pulse to the end of the last one's
_TONES_HZ = range(17000, 21000, 500)
_LEVELS_DBFS = (-40, -43, -45, -48, -46, -44, -42, -45)

DOPPLERS_HZ = (-40, 13, 0, 27, -8, 51, -20, 4)
CARRIERS_HZ: "Any" = [hz - doppler_hz for hz, doppler_hz in zip(_TONES_HZ, DOPPLERS_HZ)]
DELAYS_SAMPLES = (0, 300, 70, 450, 150, 520, 220, 380)

_READING_SAMPLES = 230  # 209 Hz
STEP_SAMPLES = 26400  # 0.55 s

_ARM_M = 0.6
_SWING_RAD = 0.4
_ELBOW_RAD = 0.15  # leans the swing forwards, which is how its front is told from its rear
_GRAVITY_M_S2 = 9.81


class Scene:
    def __init__(self) -> None:
        self._block = bytearray(2 * BLOCK_SAMPLES)
        self._pieces = [_make_piece(piece * _PIECE_SAMPLES) for piece in range(_PULSE_PIECES + 1)]

    def block(self, index: int) -> "Any":
        """This block of sound. The next call overwrites it."""
        first = index * BLOCK_SAMPLES
        for at in range(0, BLOCK_SAMPLES, _PIECE_SAMPLES):
            piece = _PULSE_PIECES
            for start in PULSE_START_SAMPLES:
                piece = min(piece, (first + at - start) % PERIOD_SAMPLES // _PIECE_SAMPLES)
            self._block[2 * at : 2 * (at + _PIECE_SAMPLES)] = self._pieces[piece]
        return self._block

    def readings(self, index: int) -> "list[tuple[int, ...]]":
        """The IMU's readings during this block: its sample count, and six counts."""
        start = index * BLOCK_SAMPLES
        first = start + -start % _READING_SAMPLES
        return [_make_reading(sample) for sample in range(first, start + BLOCK_SAMPLES, _READING_SAMPLES)]


def _make_piece(start: int) -> bytes:
    """The sound from `start` samples after the first beacon's pulse begins."""
    piece = array("h")
    for sample in range(start, start + _PIECE_SAMPLES):
        total = 0.0
        for hz, delay, dbfs in zip(_TONES_HZ, DELAYS_SAMPLES, _LEVELS_DBFS):
            angle = 2 * math.pi * (hz * sample % SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ
            total += 10 ** (dbfs / 20) * math.cos(angle + pulse_phase_rad((sample - delay) / SAMPLE_RATE_HZ))
        piece.append(round(32768 * total))
    return bytes(piece)


def _make_reading(sample: int) -> "tuple[int, ...]":
    """Counts of a pendulum that hangs along x and swings about z."""
    strides = sample % (2 * STEP_SAMPLES) / (2 * STEP_SAMPLES)
    rate_rad_s = 2 * math.pi * SAMPLE_RATE_HZ / (2 * STEP_SAMPLES)
    angle = _SWING_RAD * math.sin(2 * math.pi * strides)
    spin = _SWING_RAD * math.cos(2 * math.pi * strides) * rate_rad_s
    ax = -_GRAVITY_M_S2 * math.cos(angle + _ELBOW_RAD) - _ARM_M * spin * spin
    ay = _GRAVITY_M_S2 * math.sin(angle + _ELBOW_RAD) - _ARM_M * angle * rate_rad_s * rate_rad_s
    counts = (ax / ACCEL_M_S2_PER_COUNT, ay / ACCEL_M_S2_PER_COUNT, 0, 0, 0, spin / GYRO_RAD_S_PER_COUNT)
    return tuple([sample] + [round(count) for count in counts])
