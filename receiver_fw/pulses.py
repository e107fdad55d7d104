"""When one beacon's ranging pulses arrive: the leading edge of the first of each period's three."""
# mypy: disable-error-code="return"

from array import array

from receiver_fw.native import const, micropython, ptr16, ptr32
from receiver_fw.timing import BLOCK_TICKS, TICK_SAMPLES

# In ticks, the period is 187.5 and its pulses start 22.5 apart.
_PERIOD = const(188)
_SECOND = const(22)
_THIRD = const(45)
_RING_MASK = const(511)
_IQ_BIAS = const(32768)

_LOOK_BACK = const(16)  # 21 ms: the direct sound may lead the strongest echo by 7 m
_LOOK_AHEAD = const(40)  # how far past the expected arrival a search reaches
_AGREEMENT = const(6)  # ticks by which an arrival may differ from the last, a period earlier
_EDGE_SAMPLES = const(100)  # from a pulse's start to the half height of its energy
_MIN_STRENGTH = const(128)

# The filter's state, and what a search found.
_MEAN_X = const(0)
_MEAN_Y = const(1)
_LAST_X = const(2)
_LAST_Y = const(3)
_PEAK_TICK = const(4)
_STRENGTH = const(5)


@micropython.viper
def _note_energy(state: ptr32, derotated: ptr16, energy: ptr16, tick: int) -> object:
    """The energy of whatever departs from the recent past. Looking only back keeps a pulse's edge clean."""
    mean_x = state[_MEAN_X]
    mean_y = state[_MEAN_Y]
    last_x = state[_LAST_X] - _IQ_BIAS
    last_y = state[_LAST_Y] - _IQ_BIAS
    for at in range(0, 48, 2):
        x = derotated[at] - mean_x
        y = derotated[at + 1] - mean_y
        mean_x += x >> 2
        mean_y += y >> 2
        last_x += x
        last_y += y
        power = (last_x * last_x + last_y * last_y) >> 7
        energy[tick] = power if power < 65535 else 65535
        tick = (tick + 1) & _RING_MASK
        last_x = x
        last_y = y
    state[_MEAN_X] = mean_x
    state[_MEAN_Y] = mean_y
    state[_LAST_X] = last_x + _IQ_BIAS
    state[_LAST_Y] = last_y + _IQ_BIAS


@micropython.viper
def _search(state: ptr32, energy: ptr16, first: int, folded: ptr32) -> int:
    """The edge in the period from tick `first`, in samples from that tick; under -2000 if there is none."""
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

    start = peak - _LOOK_BACK
    for at in range(_LOOK_BACK + 3):
        tick = start + at
        second = energy[(tick + _SECOND) & _RING_MASK] + energy[(tick + _SECOND + 1) & _RING_MASK]
        folded[at] = energy[tick & _RING_MASK] + (second >> 1) + energy[(tick + _THIRD) & _RING_MASK]
    # The first hill that stands clear of the floor and is a fair share of the highest.
    threshold = (folded[_LOOK_BACK] >> 2) + 2 * floor
    top = 0
    while top < _LOOK_BACK and folded[top] < threshold:
        top += 1
    while top < _LOOK_BACK + 2 and folded[top + 1] > folded[top]:
        top += 1
    half = folded[top] >> 1
    while top > 0 and folded[top - 1] > half:
        top -= 1
    if top == 0 or half == 0:
        return -9999
    below = folded[top - 1]
    return ((start + top - 1 - first) << 6) + ((half - below) << 6) // (folded[top] - below)


_FOLDED = array("i", [0] * (_LOOK_BACK + 3))


class PulseFinder:
    def __init__(self) -> None:
        self.strength = 0  # of an arrival that waits to be sent, up to 255; 0 if none waits
        self.age_samples = 0  # from that arrival to the end of the last block
        self._energy = array("H", bytes(2 * (_RING_MASK + 1)))
        self._state = array("i", [_IQ_BIAS] * (_STRENGTH + 1))
        self._tick = 0
        self.restart()

    def restart(self) -> None:
        """Forgets the past, after blocks that were lost or left out."""
        self.strength = 0
        self._unsearched = -_LOOK_BACK  # ticks from the next search's first to now
        self._expected = False

    def is_due(self) -> bool:
        """Whether the next block ends a search, which would overwrite a waiting arrival."""
        return self._unsearched + BLOCK_TICKS >= _PERIOD + _THIRD + 3

    def process(self, derotated: "array[int]") -> None:
        due = self.is_due()
        _note_energy(self._state, derotated, self._energy, self._tick)
        self._tick = (self._tick + BLOCK_TICKS) & _RING_MASK
        self._unsearched += BLOCK_TICKS
        if self.strength:
            self.age_samples += BLOCK_TICKS * TICK_SAMPLES
        if not due:
            return
        first = (self._tick - self._unsearched) & _RING_MASK
        edge = _search(self._state, self._energy, first, _FOLDED)
        peak = (self._state[_PEAK_TICK] - first) & _RING_MASK
        strength = self._state[_STRENGTH]
        found = strength >= _MIN_STRENGTH and edge > -2000
        # Noise and fading pass for pulses now and then, but seldom twice, one period apart.
        if found and self._expected and abs(peak - (_PERIOD - _LOOK_AHEAD)) <= _AGREEMENT:
            self.strength = strength
            self.age_samples = self._unsearched * TICK_SAMPLES - edge + _EDGE_SAMPLES
        self._expected = found
        self._unsearched -= peak + _LOOK_AHEAD if found else _PERIOD
