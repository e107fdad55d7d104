"""`python -m benchmarks.wrist [--minutes N]`: instructions, speed and memory for eight beacons."""

import argparse
import shutil
import sys
from collections.abc import Callable

from benchmarks.wrist import memory, unix_port
from benchmarks.wrist.ulab_price import Bill, price_front_end
from receiver_fw.bench.scene import CARRIERS_HZ, Scene
from receiver_fw.bench.timer import BLOCK_US, REST, STAGES
from tests.support import wasm
from tests.support.xtensa import Xtensa

_STEP_BLOCKS = 8  # one period of pulses
_SETTLING_STEPS = 16
_REPEATS = 15  # the quickest counts, as other programs only ever add time


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def count_xtensa() -> float:
    board = Xtensa()
    board.load("receiver_fw.bank_viper").ViperBank(CARRIERS_HZ).process(Scene().block(0), 255)
    return board.instructions * 1e6 / BLOCK_US


def report_instructions(bill: Bill) -> list[bool]:
    print("Millions of instructions a second of audio (estimates: no board has run this)")
    parts = ", ".join(f"{kind} {count / BLOCK_US:.1f}" for kind, count in bill.instructions.items())
    print(f"  ulab front end, priced: {bill.instructions_per_s / 1e6:.1f} ({parts})")
    print(f"  stock front end's loops, in the board's own machine code: {count_xtensa() / 1e6:.1f}")
    if not (shutil.which("valgrind") and unix_port.is_installed()):
        print("  Nothing else was counted: that takes valgrind and the Unix port, and one is not installed.")
        return []
    counts = unix_port.count("count_receiver")
    stock = {name: counts[name] for name, *_ in STAGES}
    stock[REST] = counts["whole"] - sum(stock.values())
    ulab = stock | {"front end": bill.instructions_per_s}
    print(f"  {'counted with callgrind':<24}{'ulab':>8}{'stock':>8}")
    for name in stock:
        print(f"  {name:<24}{ulab[name] / 1e6:8.1f}{stock[name] / 1e6:8.1f}")
    ulab_total, stock_total = sum(ulab.values()) / 1e6, sum(stock.values()) / 1e6
    baseline = 8 * unix_port.count("count_baseline")["one beacon"] / 1e6
    print(f"  {'total':<24}{ulab_total:8.1f}{stock_total:8.1f}   (papers', with a resonator: {baseline:.0f})")
    print(f"  Besides, one garbage collection takes {counts['collection'] / 1e6:.1f} M.")
    met = []
    for name, total, limit, goal in (("ulab", ulab_total, 45, 30), ("stock", stock_total, 60, 45)):
        print(
            f"  {name}: limit of {limit} {_verdict(total <= limit)}, goal of {goal} {_verdict(total <= goal)}"
        )
        met.append(total <= limit)
    return met


def report_speed(name: str, run: Callable[[list[str]], list[str]], least: int) -> bool:
    steps = [
        f"run.play({_STEP_BLOCKS})",
        "driving.time_baseline(True)",
        "driving.time_baseline(False)",
    ] * _REPEATS
    start = ["from benchmarks.wrist import driving", "run = driving.Run()"]
    printed = run([*start, *[steps[0]] * _SETTLING_STEPS, *steps, "run.finish()"])
    times_us = [int(line) for line in printed[_SETTLING_STEPS:]]
    ours, papers, cheapest = (min(times_us[kind::3]) / BLOCK_US for kind in range(3))
    ours /= _STEP_BLOCKS
    met = papers >= least * ours
    print(f"  {name}: {ours:.2%} of real time")
    print(f"    {papers / ours:.0f} times as fast as theirs ({papers:.0%}); {least} times {_verdict(met)}")
    print(
        f"    {cheapest / ours:.1f} times as fast as theirs with one resonator for a filter ({cheapest:.0%})"
    )
    return met


def on_unix_port(steps: list[str], heap: str = "2m") -> list[str]:
    return unix_port.run("\n".join(steps), heap).split()


def on_wasm(steps: list[str]) -> list[str]:
    with wasm.MicroPythonWasm() as interpreter:
        interpreter.mount("benchmarks")
        return "".join(map(interpreter.run, steps)).split()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.wrist", description=__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="of simulated sound, to look for growth")
    minutes = parser.parse_args().minutes
    if not 0.1 <= minutes <= 180:
        parser.error("--minutes must be from 0.1 to 180")
    has_stock, has_ulab = unix_port.is_installed(), wasm.RUNTIME.is_dir()
    if not has_stock:
        print("The stock path is left out: MicroPython's Unix port is not installed, or has no wheel here.")
    if not has_ulab:
        print("The ulab path is only priced: run 'make test-tools' to install MicroPython with ulab.")

    bill = price_front_end()
    met = report_instructions(bill)
    print("Speed on this computer, beside the papers' sample-by-sample receiver on the same interpreter")
    if has_ulab:
        met.append(report_speed("ulab (WebAssembly, no viper)", on_wasm, 10))
    if has_stock:
        met.append(report_speed("stock (Unix port)", on_unix_port, 5))
    print(f"Heap (limit {memory.LIMIT_BYTES // 1000} kB), and its growth over {minutes:g} simulated minutes")
    heaps = [("ulab (32-bit)", lambda: memory.ulab_heap(on_wasm, bill, minutes))] * has_ulab
    heaps += [
        ("stock (64-bit, -X heapsize=150k)", lambda: memory.stock_heap(on_unix_port, minutes))
    ] * has_stock
    for name, weigh in heaps:
        heap = weigh()
        print(
            f"  {name}: {heap.live_bytes / 1000:.0f} kB live + {heap.block_bytes / 1000:.0f} kB a block = "
            f"{heap.peak_bytes / 1000:.0f} kB, growth {heap.growth_bytes} bytes; {_verdict(heap.fits)}",
            flush=True,
        )
        if heap.program_bytes:
            whole_kb = (heap.peak_bytes + heap.program_bytes) / 1000
            print(f"    with the wrist's drivers and link, {whole_kb:.0f} kB")
        met.append(heap.fits)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
