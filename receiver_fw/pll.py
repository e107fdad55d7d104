"""One beacon's phase: a phase detector and a second-order PLL in integers, and the judge of its lock."""
# mypy: disable-error-code="return"

import math
from array import array

from receiver_fw.native import const, micropython, ptr8, ptr16, ptr32
from receiver_fw.protocol import (
    COARSE_AGE_BLOCKS,
    EXACT_AGE_BLOCKS,
    LEVEL_FULL_SCALE,
    SNR_ZERO,
    bend_shift,
)
from receiver_fw.timing import TICK_RATE_HZ

# Scales. Phase: 2**14 a cycle, wrapping at 2**30. Frequency: 2**22 is one cycle a tick (750 Hz).
# The derotated band, and so the phase error in radians and the coherence: 256 is the block's RMS.
_PHASE_MASK = const(0x3FFFFFFF)
_CYCLE_A_TICK = const(1 << 22)
_ONE = const(256)
_BIAS = const(1 << 24)
_IQ_BIAS = const(32768)

_MAX_FREQUENCY = const(1680000)  # 300 Hz, where the band ends

# The loop's natural frequency, at a damping of 0.85. A clear tone affords a loop that follows 45 m/s².
_FAINT_RAD_S = const(80)
_USUAL_RAD_S = const(110)
_CLEAR_RAD_S = const(170)
_FAINT_SNR = const(5)  # 4 dB, in the protocol's logarithmic units
_CLEAR_SNR = const(14)  # 10.5 dB

# The loop's state.
_PHASE = const(0)
_FREQUENCY = const(1)
_LEVEL = const(2)  # of the last block, in the protocol's logarithmic units
_NOISE = const(3)  # the same, but relative to the level and biased
_ECHO_REAL = const(4)  # the band times itself two ticks earlier, whose angle is its frequency
_ECHO_IMAGINARY = const(5)
_ERROR = const(6)  # the recent phase error, which the loop coasts on through a pulse
_NEXT_ROW = const(7)
_ROWS = const(8)  # a ring of the phase at every eighth tick
_ROW_MASK = const(63)

_SLIP_COHERENCE = const(64)  # a block under this may hide a lost cycle
_HOLD_COHERENCE = const(128)  # noise alone averages a quarter
_LOCK_COHERENCE = const(160)
_FIRST_LOCK_BLOCKS = const(12)  # longer than keys and cutlery ring
_RELOCK_BLOCKS = const(2)
_FAMILIAR_BLOCKS = const(150)  # how long after a lock a tone is still taken for the beacon
_RING_DOWN = const(12)  # 9 dB: a first lock must not have faded by more from its loudest
_SUDDEN = const(20)  # 15 dB: a rise that is a new strike, or a fall that ends a doubtful lock at once
_QUIETEST_LEVEL = LEVEL_FULL_SCALE - 133  # -100 dBFS: below it are only the spurs of rounding
_SPRINT_BLOCKS = const(312)  # 10 s over the speed limit is a foreign tone: no beacon carries so far
_STUMBLE_BLOCKS = const(16)  # how long a lost tone may be looked for over the speed limit
_LOCK_MERIT = const(16)  # a lock counts for 12 dB when beacons are ranked
_SPEED_LIMIT = 3.05 / 343  # as a share of the speed of sound
_MAX_AGE_BLOCKS = EXACT_AGE_BLOCKS + 127 * COARSE_AGE_BLOCKS

# 256 steps a cycle and a quarter more for the cosine; 4096 is 1, and the bias. Each is its step's middle.
_SINE = array("H", [4096 + round(4096 * math.sin(math.pi * (step + 0.5) / 128)) for step in range(320)])


@micropython.viper
def _log_amplitude(power: int) -> int:
    """Eighths of an octave: 4 log2(power), rounded."""
    log = 16
    power = power | 1
    while power >= 32:
        power >>= 1
        log += 4
    while power < 16:
        power <<= 1
        log -= 4
    return log + ((power - 13) >> 2)


@micropython.viper
def _measure(state: ptr32, iq: ptr16, start: int, shift: int) -> int:
    """Notes the block's level, and returns its RMS."""
    power = 0
    for at in range(start, start + 48):
        value = iq[at] - _IQ_BIAS
        power += (value * value) >> 6
    power = power // 3 * 8
    state[_LEVEL] = int(_log_amplitude(power)) + 8 * (16 - shift)
    rms = 32768
    better = 16384 + (power >> 16)
    while better < rms and better > 16:
        rms = better
        better = (rms + power // rms) >> 1
    return rms


@micropython.viper
def _follow(state: ptr32, iq: ptr16, derotated: ptr16, start: int, rms: int, rad_s: int, blanked: int) -> int:
    """Runs the loop over a block. Returns the coherence: the share of the band that it follows."""
    sine = ptr16(_SINE)
    gain = (_ONE << 14) // rms
    proportional = (rad_s * 190) >> 5
    integral = (rad_s * rad_s * 19) >> 12
    phase = state[_PHASE]
    frequency = state[_FREQUENCY] - _BIAS
    error = state[_ERROR] - _BIAS
    heard = 0
    in_phase = 0
    roughness = 0
    last_x = 0
    last_y = 0
    for at in range(0, 48, 2):
        i = iq[start + at] - _IQ_BIAS
        q = iq[start + at + 1] - _IQ_BIAS
        step = (phase >> 6) & 255
        sin = sine[step] - 4096
        cos = sine[step + 64] - 4096
        x = (((i * cos + q * sin) >> 12) * gain + 8192) >> 14
        y = (((q * cos - i * sin) >> 12) * gain + 8192) >> 14
        derotated[at] = x + _IQ_BIAS
        derotated[at + 1] = y + _IQ_BIAS
        last_x -= x
        last_y -= y
        step = last_x * last_x + last_y * last_y
        last_x = x
        last_y = y
        if blanked & 1:
            y = error
        else:
            error += (y - error + 4) >> 3
            heard += 1
            in_phase += x
            if heard > 1:
                roughness += step
        blanked >>= 1
        frequency += y * integral
        phase = (phase + ((frequency + y * proportional + 128) >> 8)) & _PHASE_MASK
        if at & 15 == 14:
            row = state[_NEXT_ROW]
            state[_ROWS + row] = phase
            state[_NEXT_ROW] = (row + 1) & _ROW_MASK
    if frequency > _MAX_FREQUENCY:
        frequency = _MAX_FREQUENCY
    if frequency + _MAX_FREQUENCY < 0:
        frequency = 0 - _MAX_FREQUENCY
    state[_PHASE] = phase
    state[_FREQUENCY] = frequency + _BIAS
    state[_ERROR] = error + _BIAS
    # In this band, the step from one tick to the next has the power of the noise and none of the tone.
    state[_NOISE] = int(_log_amplitude(roughness // (heard - 1)))
    return in_phase // heard


@micropython.viper
def _acquire(state: ptr32, iq: ptr16, start: int, rms: int, limit: int) -> object:
    """Moves a loop that has lost its tone to the band's own frequency, if that is under `limit`."""
    real = 0
    imaginary = 0
    for at in range(start + 4, start + 48, 2):
        i = (iq[at] - _IQ_BIAS) >> 4
        q = (iq[at + 1] - _IQ_BIAS) >> 4
        earlier_i = (iq[at - 4] - _IQ_BIAS) >> 4
        earlier_q = (iq[at - 3] - _IQ_BIAS) >> 4
        real += i * earlier_i + q * earlier_q
        imaginary += q * earlier_i - i * earlier_q
    unit = ((rms * rms) >> 16) * 22 + 22
    real = real // unit + ((state[_ECHO_REAL] - _BIAS) >> 1)
    imaginary = imaginary // unit + ((state[_ECHO_IMAGINARY] - _BIAS) >> 1)
    state[_ECHO_REAL] = real + _BIAS
    state[_ECHO_IMAGINARY] = imaginary + _BIAS

    across = real if real > 0 else 0 - real
    up = imaginary if imaginary > 0 else 0 - imaginary
    frequency = state[_FREQUENCY] - _BIAS
    if across + up < _ONE // 2:
        frequency -= frequency >> 2  # only noise: drift back to rest, where a tone is likeliest
    else:
        # The angle round a diamond is within 4 degrees, which is 4 Hz, of that round a circle.
        found = (up << 9) // (across + up) << 10
        if real < 0:
            found = _CYCLE_A_TICK // 4 - found
        if imaginary < 0:
            found = 0 - found
        if limit == _MAX_FREQUENCY:  # the angle repeats every 375 Hz: take the turn nearest the loop
            found += (frequency - found + _CYCLE_A_TICK // 4) >> 21 << 21
        frequency = 0 if found > limit or found + limit < 0 else found
    state[_FREQUENCY] = frequency + _BIAS


@micropython.viper
def _write_rows(state: ptr32, frame: ptr8, at: int, row_step: int, rows: int, shift: int) -> object:
    """The newest phase and the Doppler, and each earlier row as a bend away from the line so far."""
    row = state[_NEXT_ROW] - 1
    phase = ((state[_PHASE] + 128) >> 8) & 0x3FFFFF
    doppler = (state[_FREQUENCY] - _BIAS + 2048) >> 12
    frame[at] = phase & 255
    frame[at + 1] = (phase >> 8) & 255
    frame[at + 2] = (phase >> 16) | ((doppler & 3) << 6)
    frame[at + 3] = (doppler >> 2) & 255
    slope = (doppler * row_step) >> 1
    for earlier in range(1, rows):
        row -= row_step
        wanted = (state[_ROWS + (row & _ROW_MASK)] + 128) >> 8
        bend = ((phase - slope - wanted + 0x200000) & 0x3FFFFF) - 0x200000
        bend = (bend + ((1 << shift) >> 1)) >> shift
        if bend > 127:
            bend = 127
        if bend < -127:
            bend = -127
        frame[at + 6 + earlier] = bend & 255
        slope += bend << shift
        phase -= slope


class Pll:
    def __init__(self, carrier_hz: int) -> None:
        self.age_blocks = 0  # of the lock; 0 while there is none
        self.familiar_blocks = 0  # counts down from the last lock
        self.amplitude = 0  # the last block's RMS, in 1024ths of an audio count
        self.merit = 0  # the level, smoothed and favouring a lock; 16 a logarithmic unit
        self._state = array("i", [0] * (_ROWS + _ROW_MASK + 1))
        for signed in (_FREQUENCY, _ECHO_REAL, _ECHO_IMAGINARY, _ERROR):
            self._state[signed] = _BIAS
        self._limit = int(carrier_hz * _SPEED_LIMIT / TICK_RATE_HZ * _CYCLE_A_TICK)
        self._sample_a_block = carrier_hz * 233 // 128  # the Doppler that gains half a sample in a block
        self._coherence = self._steady_blocks = self._sprint_blocks = self._loudest = 0
        self._noise = 0  # 16 a logarithmic unit

    def process(
        self, iq: "array[int]", start: int, shift: int, blanked: int, derotated: "array[int]"
    ) -> None:
        """Follows the block at `iq[start]`, and leaves it in `derotated` with the loop's phase removed.

        `blanked` has a bit for each tick in a ranging pulse, which would kick the loop.
        """
        state = self._state
        rms = _measure(state, iq, start, shift)
        self.amplitude = rms >> (shift - 12) if shift > 12 else rms << (12 - shift)
        level = state[_LEVEL]
        snr = level - (self._noise >> 4)
        rad_s = _USUAL_RAD_S
        if snr >= _CLEAR_SNR:
            rad_s = _CLEAR_RAD_S
        elif snr < _FAINT_SNR and self.age_blocks:
            rad_s = _FAINT_RAD_S
        coherence = _follow(state, iq, derotated, start, rms, rad_s, blanked)
        if coherence < _SLIP_COHERENCE and self._coherence < _HOLD_COHERENCE:
            _acquire(state, iq, start, rms, _MAX_FREQUENCY if self._sprint_blocks else self._limit)
        else:
            state[_ECHO_REAL] = state[_ECHO_IMAGINARY] = _BIAS
        self._judge(coherence, level, abs(state[_FREQUENCY] - _BIAS) > self._limit)

        # Pulses roughen three blocks in eight, so the noise is followed down quickly and up slowly.
        rise = ((state[_NOISE] + level - 64) << 4) - self._noise
        self._noise += (min(rise, 32) >> 1 if self.age_blocks else rise) if rise > 0 else rise >> 1
        self.merit += (((level + (_LOCK_MERIT if self.age_blocks else 0)) << 4) - self.merit) >> 3

    def _judge(self, coherence: int, level: int, too_fast: bool) -> None:
        self._coherence += (coherence - self._coherence) >> 2
        self.familiar_blocks = _FAMILIAR_BLOCKS if self.age_blocks else max(0, self.familiar_blocks - 1)
        # Only a tone that was locked as it passed the speed limit may be followed beyond it, for a while.
        if self.age_blocks:
            self._sprint_blocks = self._sprint_blocks + 1 if too_fast else 0
        elif self.familiar_blocks < _FAMILIAR_BLOCKS - _STUMBLE_BLOCKS:
            self._sprint_blocks = 0
        foreign = too_fast and not 0 < self._sprint_blocks < _SPRINT_BLOCKS

        if foreign or coherence < _SLIP_COHERENCE or level < _QUIETEST_LEVEL:
            self.unlock()
        elif self.age_blocks:
            self.age_blocks = min(self.age_blocks + 1, _MAX_AGE_BLOCKS)
            faded = coherence < _LOCK_COHERENCE and level + _LOCK_MERIT + _SUDDEN < self.merit >> 4
            if faded or self._coherence < _HOLD_COHERENCE:
                self.unlock()
        else:
            if level > self._loudest + _SUDDEN:
                self._steady_blocks = 0
            self._steady_blocks = min(self._steady_blocks + 1, _FIRST_LOCK_BLOCKS)
            self._loudest = max(self._loudest, level)
            needed = _RELOCK_BLOCKS if self.familiar_blocks else _FIRST_LOCK_BLOCKS
            if level < self._loudest - _RING_DOWN and not self.familiar_blocks:
                self.unlock()
            elif self._steady_blocks >= needed and self._coherence >= _LOCK_COHERENCE:
                self.age_blocks = 1

    def gained_samples(self) -> int:
        """How much sooner, after each block, the beacon's sound arrives."""
        return ((self._state[_FREQUENCY] - _BIAS) // self._sample_a_block + 1) >> 1 if self.age_blocks else 0

    def unlock(self) -> None:
        self.age_blocks = self._steady_blocks = self._loudest = 0

    def write(self, frame: bytearray, at: int, row_step: int, rows: int) -> None:
        _write_rows(self._state, frame, at, row_step, rows, bend_shift(row_step))
        age, level = self.age_blocks, self._state[_LEVEL]
        if age > EXACT_AGE_BLOCKS:
            age = EXACT_AGE_BLOCKS + (age - EXACT_AGE_BLOCKS) // COARSE_AGE_BLOCKS
        frame[at + 4] = age
        frame[at + 5] = max(0, min(255, SNR_ZERO + level - (self._noise >> 4)))
        frame[at + 6] = min(255, level)
