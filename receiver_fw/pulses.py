"""When one beacon's ranging pulses arrive: the leading edge of the first of each period's three."""
# mypy: disable-error-code="return"

from array import array

from beacon_fw.waveform import PERIOD_SAMPLES, PULSE_SAMPLES, PULSE_START_SAMPLES
from receiver_fw.native import const, micropython, ptr16, ptr32
from receiver_fw.timing import BLOCK_SAMPLES, BLOCK_TICKS, TICK_SAMPLES

# In ticks, the period is 187.5 and its pulses start 22.5 apart.
_PERIOD = const(188)
_SECOND = const(22)
_THIRD = const(45)
_RING_MASK = const(511)
_IQ_BIAS = const(32768)
_NOWHERE = const(-99999)

_LOOK_BACK = const(23)  # a pulse's spacing: the direct sound may lead the strongest echo by 7 m
_LOOK_AHEAD = const(40)  # how far past the expected arrival a search reaches
_AGREEMENT_SAMPLES = const(90)  # 0.64 m: how far an arrival may be from where the PLL expects it
_EDGE_SAMPLES = const(85)  # from a pulse's start to the half height of its energy
_PEAK_SHARE = const(1)  # the direct sound must pass this many sixteenths of the strongest echo's energy,
_QUIET_SHARE = const(44)  # plus this many of the mean energy before the pulses
_MIN_STRENGTH = const(140)  # of 255: the weakest pulse just stands out from the period's mean

# The band's filter spreads a pulse both ways, and its echoes follow it.
_BLANK_BEFORE_SAMPLES = const(80)
_BLANK_SAMPLES = _BLANK_BEFORE_SAMPLES + PULSE_SAMPLES + 120
_SPACING_SAMPLES = PULSE_START_SAMPLES[1] - PULSE_START_SAMPLES[0]
_FORESIGHT_BLOCKS = const(48)  # how long one arrival foretells the next ones

# The filter's state, and what a search found.
_MEAN_X = const(0)
_MEAN_Y = const(1)
_LAST_X = const(2)
_LAST_Y = const(3)
_PEAK_TICK = const(4)
_STRENGTH = const(5)


@micropython.viper
def _note_energy(state: ptr32, derotated: ptr16, energy: ptr16, tick: int, weight: int) -> object:
    """The energy of whatever departs from the recent past. Looking only back keeps a pulse's edge clean."""
    mean_x = state[_MEAN_X] - _IQ_BIAS
    mean_y = state[_MEAN_Y] - _IQ_BIAS
    last_x = state[_LAST_X] - _IQ_BIAS
    last_y = state[_LAST_Y] - _IQ_BIAS
    for at in range(0, 48, 2):
        x = (((derotated[at] - _IQ_BIAS) * weight) >> 8) - mean_x
        y = (((derotated[at + 1] - _IQ_BIAS) * weight) >> 8) - mean_y
        mean_x += x >> 2
        mean_y += y >> 2
        last_x += x
        last_y += y
        power = (last_x * last_x + last_y * last_y) >> 7
        energy[tick] = power if power < 65535 else 65535
        tick = (tick + 1) & _RING_MASK
        last_x = x
        last_y = y
    state[_MEAN_X] = mean_x + _IQ_BIAS
    state[_MEAN_Y] = mean_y + _IQ_BIAS
    state[_LAST_X] = last_x + _IQ_BIAS
    state[_LAST_Y] = last_y + _IQ_BIAS


@micropython.viper
def _search(state: ptr32, energy: ptr16, first: int, folded: ptr32) -> int:
    """The edge in the period from tick `first`, in samples from that tick, or _NOWHERE."""
    # The weakest of the three pulses decides, so that neither a clatter nor two pulses of three can win.
    best = 0
    peak = 0
    floor = 0
    for tick in range(first, first + _PERIOD):
        least = energy[tick & _RING_MASK]
        floor += least
        if least > best:
            other = energy[(tick + _THIRD) & _RING_MASK]
            if other < least:
                least = other
            other = (energy[(tick + _SECOND) & _RING_MASK] + energy[(tick + _SECOND + 1) & _RING_MASK]) >> 1
            if other < least:
                least = other
            if least > best:
                best = least
                peak = tick
    state[_PEAK_TICK] = peak & _RING_MASK
    floor = floor // _PERIOD + 1
    state[_STRENGTH] = 255 * best // (best + floor)

    # The direct sound is the first hill that all three pulses show clear of the quiet before them.
    start = peak - _LOOK_BACK
    quiet = 0
    for tick in range(start - 64, start):
        quiet += energy[tick & _RING_MASK]
    threshold = (best * _PEAK_SHARE + (quiet >> 6) * _QUIET_SHARE) >> 4
    top = _LOOK_BACK
    for at in range(_LOOK_BACK + 3):
        tick = start + at
        second = energy[(tick + _SECOND) & _RING_MASK] + energy[(tick + _SECOND + 1) & _RING_MASK]
        second >>= 1
        least = energy[tick & _RING_MASK]
        other = energy[(tick + _THIRD) & _RING_MASK]
        total = least + second + other
        if second < least:
            least = second
        if other < least:
            least = other
        # Echoes of one pulse fall on the next, so the sum counts for at most twice what its weakest implies.
        folded[at] = total if total < 6 * least else 6 * least
        if top > at and least >= threshold:
            top = at
    while top < _LOOK_BACK + 2 and folded[top + 1] > folded[top]:
        top += 1
    half = folded[top] >> 1
    while top > 0 and folded[top - 1] > half:
        top -= 1
    if top == 0 or half == 0:
        return _NOWHERE
    below = folded[top - 1]
    return ((start + top - 1 - first) << 6) + ((half - below) << 6) // (folded[top] - below)


@micropython.viper
def _blanked_ticks(since: int, spacing: int, length: int) -> int:
    """A bit for each tick of a block that begins `since` samples into the first pulse's blank."""
    ticks = 0
    for _ in range(3):
        for tick in range(24):
            into = since + (tick << 6)
            if into >= 0 and into < length:
                ticks |= 1 << tick
        since -= spacing
    return ticks


_FOLDED = array("i", [0] * (_LOOK_BACK + 3))


class PulseFinder:
    def __init__(self) -> None:
        self.strength = 0  # of an arrival that waits to be sent, up to 255; 0 if none waits
        self.age_samples = 0  # from that arrival to the end of the last block
        self._energy = array("H", bytes(2 * (_RING_MASK + 1)))
        self._state = array("i", [_IQ_BIAS] * (_STRENGTH + 1))
        self._tick = self._amplitude = 0
        self.restart()

    def restart(self) -> None:
        """Forgets the past, after blocks that were lost or left out."""
        self.strength = 0
        self.blanked = 0  # a bit for each tick of the next block at which a pulse is due
        self._foresight_blocks = self._since_samples = 0
        self._unsearched = -_LOOK_BACK  # ticks from the next search's first to now
        self._expected = self._expected_before = _NOWHERE  # edges foretold by the last two searches

    def is_due(self) -> bool:
        """Whether the next block ends a search, which would overwrite a waiting arrival."""
        return self._unsearched + BLOCK_TICKS >= _PERIOD + _THIRD + 3

    def process(self, derotated: "array[int]", amplitude: int, gained_samples: int) -> None:
        """Takes a block from the PLL, which found the sound to have come `gained_samples` sooner."""
        due = self.is_due()
        # The PLL scales each block by itself, which would flatten pulses and cut steps into the tone.
        usual = self._amplitude = max(amplitude >> 1, self._amplitude + ((amplitude - self._amplitude) >> 3))
        weight = (amplitude << 3) // ((usual >> 5) + 1)
        _note_energy(self._state, derotated, self._energy, self._tick, weight)
        self._tick = (self._tick + BLOCK_TICKS) & _RING_MASK
        self._unsearched += BLOCK_TICKS
        if self.strength:
            self.age_samples += BLOCK_TICKS * TICK_SAMPLES
        self._expected -= gained_samples
        self._expected_before -= gained_samples
        self._since_samples += BLOCK_SAMPLES + gained_samples
        if due:
            self._find(gained_samples)
        self.blanked = 0
        if self._foresight_blocks:
            self._foresight_blocks -= 1
            since = self._since_samples = (
                self._since_samples + BLOCK_SAMPLES
            ) % PERIOD_SAMPLES - BLOCK_SAMPLES
            if since < 2 * _SPACING_SAMPLES + _BLANK_SAMPLES:
                self.blanked = _blanked_ticks(since, _SPACING_SAMPLES, _BLANK_SAMPLES)
        else:
            self._since_samples = 0

    def _find(self, gained_samples: int) -> None:
        first = (self._tick - self._unsearched) & _RING_MASK
        edge = _search(self._state, self._energy, first, _FOLDED)
        peak = (self._state[_PEAK_TICK] - first) & _RING_MASK
        strength = self._state[_STRENGTH]
        found = strength >= _MIN_STRENGTH and edge != _NOWHERE
        advance = peak + _LOOK_AHEAD if found else _PERIOD
        # Noise and fading pass for pulses now and then, but seldom twice, whole periods apart.
        if found and (
            abs(edge - self._expected) <= _AGREEMENT_SAMPLES
            or abs(edge - self._expected_before) <= _AGREEMENT_SAMPLES
        ):
            self.strength = strength
            self.age_samples = self._unsearched * TICK_SAMPLES - edge + _EDGE_SAMPLES
            self._foresight_blocks = _FORESIGHT_BLOCKS
            self._since_samples = self.age_samples + _BLANK_BEFORE_SAMPLES
            self._since_samples += gained_samples * self.age_samples // BLOCK_SAMPLES
        onwards = PERIOD_SAMPLES - advance * TICK_SAMPLES
        self._expected_before = max(_NOWHERE, self._expected + onwards)
        self._expected = edge + onwards if found else _NOWHERE
        self._unsearched -= advance
