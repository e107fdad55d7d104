"""The heap's peak and its growth. `run` takes steps of MicroPython, and gives the words that they printed."""

from collections.abc import Callable
from dataclasses import dataclass

from benchmarks.wrist import board_heap
from benchmarks.wrist.ulab_price import Bill
from receiver_fw.bench.timer import BLOCK_US

LIMIT_BYTES = 150_000

_WEIGHED_BLOCKS = 32
_WEIGHINGS = 12
_RIPPLE_BYTES = 512  # gait holds a few events at some points of a stride, and none at others
_WASM_STEP_BLOCKS = 200  # it collects only between steps

_RECEIVER = [
    "import gc",
    "from receiver_fw.receiver import Receiver",
    "receiver = Receiver(range(17248, 21000, 500))",
    "gc.collect()",
    "print(gc.mem_alloc())",
]
_START = [
    "from receiver_fw.bench.packing import Packing",
    "with Packing():\n    from benchmarks.wrist import driving",
]
_BLOCK = [*_START, "run = driving.Run()", "run.play(125)", *["run.weigh_block()"] * _WEIGHED_BLOCKS]


@dataclass(frozen=True)
class Heap:
    live_bytes: int
    """The receiver's code and state."""
    block_bytes: int
    """The most that one block allocates."""
    growth_bytes: int
    program_bytes: int = 0
    """What the drivers and the link add to the receiver, where that was weighed."""

    @property
    def peak_bytes(self) -> int:
        return self.live_bytes + self.block_bytes

    @property
    def fits(self) -> bool:
        return self.peak_bytes <= LIMIT_BYTES and self.growth_bytes <= _RIPPLE_BYTES


def _growth(weights: list[str]) -> int:
    """From the first quarter of a run to the last."""
    quarter = len(weights) // 4
    return max(map(int, weights[-quarter:])) - max(map(int, weights[:quarter]))


def stock_heap(run: Callable[[list[str], str], list[str]], minutes: float) -> Heap:
    blocks = round(minutes * 60e6 / BLOCK_US / _WEIGHINGS)
    loop = f"for _ in range({_WEIGHINGS}):\n    run.play({blocks})\n    driving.weigh_heap()"
    weights = run([*_START, "run = driving.Run()", "run.play(125)", loop, "run.finish()"], "150k")[2::2]
    return Heap(int(run(_RECEIVER, "150k")[0]), max(map(int, run(_BLOCK, "2m")[1:])), _growth(weights))


def ulab_heap(run: Callable[[list[str]], list[str]], bill: Bill, minutes: float) -> Heap:
    """Only the front end runs for all the minutes: the later stages are those of the stock path."""
    steps = max(1, round(minutes * 60e6 / BLOCK_US / _WEIGHINGS / _WASM_STEP_BLOCKS))
    front_end = ["import gc", *_START, "bank, block = driving.make_front_end()"]
    play = f"driving.feed(bank, block, {_WASM_STEP_BLOCKS})"
    weights = run(front_end + ([play] * steps + ["gc.collect()", "print(gc.mem_alloc())"]) * _WEIGHINGS)
    # WebAssembly's floats are doubles: put the front end's arrays in at single precision.
    in_doubles = int(run([*front_end, "driving.weigh(bank.process, (block, 255))"])[0])
    block_bytes = max(map(int, run(_BLOCK)[1:])) - in_doubles + bill.allocated_bytes
    receiver_bytes, whole_bytes = board_heap.weigh()
    live_bytes = receiver_bytes - 4 * bill.kept_floats
    return Heap(live_bytes, block_bytes, _growth(weights), whole_bytes - receiver_bytes)
