"""How long the command line takes to answer, beside Python itself: `python -m benchmarks.startup`."""

import statistics
import subprocess
import sys
import time

RUNS = 7
_TONETRAIL = ["-m", "host_tools.cli.main"]
CALLS = {
    "tonetrail --help (limit 0.5 s)": [*_TONETRAIL, "--help"],
    "tonetrail locate --help": [*_TONETRAIL, "locate", "--help"],
    "Baseline: Python alone": ["-c", "pass"],
    "Baseline: import numpy": ["-c", "import numpy"],
}


def _seconds(arguments: list[str]) -> float:
    start_s = time.perf_counter()
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    return time.perf_counter() - start_s


def main() -> None:
    print(f"Wall time of the whole process, median of {RUNS} runs")
    for name, arguments in CALLS.items():
        print(f"{name:32}{statistics.median(_seconds(arguments) for _ in range(RUNS)):6.2f} s")


if __name__ == "__main__":
    main()
