"""Plays the scene to a real receiver, and reads a clock round the whole of it or round each stage."""

import gc
import time

from receiver_fw.baseband import BasebandCoder
from receiver_fw.beacons import pick_front_end
from receiver_fw.bench.check import Check
from receiver_fw.bench.scene import CARRIERS_HZ, Scene
from receiver_fw.gait import Gait
from receiver_fw.imu_totals import ImuIntegrator
from receiver_fw.pll import Pll
from receiver_fw.pulses import PulseFinder
from receiver_fw.receiver import Receiver
from receiver_fw.timing import BLOCK_SAMPLES, SAMPLE_RATE_HZ

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

BLOCK_US = BLOCK_SAMPLES * 1000 // (SAMPLE_RATE_HZ // 1000)
BLOCKS = 160  # 5 s: the first steps are held back for 3
_CLOCK_MASK = (1 << 30) - 1  # the shortest period of `time.ticks_us` on any port
_EMPTY_CALLS = 32


def _microseconds() -> int:
    return time.perf_counter_ns() // 1000  # type: ignore[attr-defined]


def play(receiver: Receiver, block: bytes, readings: "list[tuple[int, ...]]") -> "list[bytes]":
    """One turn of the wrist's loop: a block of sound and the IMU's readings in, and the packets out."""
    receiver.push_audio(block)
    for sample, ax, ay, az, gx, gy, gz in readings:
        receiver.push_imu(sample, ax, ay, az, gx, gy, gz)
    packets = []
    while packet := receiver.pop_packet():
        packets.append(packet)
    return packets


class Whole:
    """What one run cost, in the clock's units."""

    per_s = bytes_per_s = 0.0
    slowest_block = collection = live_bytes = 0


class Timer:
    """`clock` may count something other than microseconds, such as instructions."""

    def __init__(self, clock: "Callable[[], int] | None" = None, blocks: int = BLOCKS) -> None:
        self.front_end = pick_front_end()
        self._scene = Scene()
        self._clock = clock or getattr(time, "ticks_us", _microseconds)
        self._blocks = blocks
        self._seconds = blocks * BLOCK_SAMPLES / SAMPLE_RATE_HZ

    def time_whole(self, beacons: int) -> Whole:
        """Runs every stage undisturbed, and checks the packets."""
        clock, whole, check = self._clock, Whole(), Check(beacons)
        gc.collect()
        receiver = Receiver(CARRIERS_HZ[:beacons])
        for index in range(self._blocks):
            block, readings = self._scene.block(index), self._scene.readings(index)
            start = clock()
            packets = play(receiver, block, readings)
            spent = (clock() - start) & _CLOCK_MASK
            whole.per_s += spent / self._seconds
            whole.slowest_block = max(whole.slowest_block, spent)
            for packet in packets:
                check.read(packet)
        check.finish(self._blocks)
        whole.bytes_per_s = check.bytes / self._seconds
        start = clock()
        gc.collect()
        whole.collection = (clock() - start) & _CLOCK_MASK
        whole.live_bytes = getattr(gc, "mem_alloc", int)()
        return whole

    def time_stages(self, whole_per_s: float) -> "list[tuple[str, float]]":
        """Each stage's cost a second. What the whole costs beyond them is the last."""
        stages = (
            ("front end", self.front_end, ("process",)),
            ("PLL", Pll, ("process",)),
            ("pulses", PulseFinder, ("process",)),
            ("baseband", BasebandCoder, ("take", "write")),
            ("IMU totals", ImuIntegrator, ("advance",)),
            ("gait", Gait, ("update",)),
        )
        watches = [
            (name, [_Watch(owner, method, self._clock) for method in methods])
            for name, owner, methods in stages
        ]
        try:
            gc.collect()
            receiver = Receiver(CARRIERS_HZ)
            for index in range(self._blocks):
                play(receiver, self._scene.block(index), self._scene.readings(index))
        finally:
            for _, group in watches:
                for watch in group:
                    watch.remove()
        reading = self._cost_of_reading()
        costs = [
            (name, max(0, sum(watch.spent - watch.calls * reading for watch in group)) / self._seconds)
            for name, group in watches
        ]
        return costs + [("packets and the rest", max(0, whole_per_s - sum(cost for _, cost in costs)))]

    def _cost_of_reading(self) -> int:
        clock, least = self._clock, _CLOCK_MASK
        for _ in range(_EMPTY_CALLS):
            start = clock()
            least = min(least, (clock() - start) & _CLOCK_MASK)
        return least


class _Watch:
    """Times every call of a method, until `remove`."""

    def __init__(self, owner: type, name: str, clock: "Callable[[], int]") -> None:
        self.spent = self.calls = 0
        method = getattr(owner, name)

        def timed(*arguments: object) -> None:
            start = clock()
            method(*arguments)
            self.spent += (clock() - start) & _CLOCK_MASK
            self.calls += 1

        self.remove = lambda: setattr(owner, name, method)
        setattr(owner, name, timed)
