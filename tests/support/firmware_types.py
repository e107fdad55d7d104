"""Type-checks all firmware against the ESP32 stubs: `python -m tests.support.firmware_types [PATH...]`."""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

PROJECT = Path(__file__).parents[2]
STUBS = PROJECT / ".tools" / "stubs"

# The stubs stand in for the standard library too, so whatever a board lacks is an error.
CONFIG = """
[mypy]
platform = linux
mypy_path = .tools/stubs
custom_typeshed_dir = .tools/stubs
no_site_packages = True
disallow_untyped_defs = True
# Viper cannot say `-> None`, so its loops say `-> object` and return nothing.
warn_no_return = False
cache_dir = .mypy_cache/firmware

[mypy-ulab.*,numpy.*]
ignore_missing_imports = True
"""


def find_errors(paths):
    with TemporaryDirectory() as folder:
        config = Path(folder) / "mypy.ini"
        config.write_text(CONFIG)
        call = [sys.executable, "-m", "mypy", "--config-file", config, "--no-error-summary", *paths]
        done = subprocess.run(call, cwd=PROJECT, capture_output=True, encoding="utf-8")
    if done.returncode > 1 or done.stderr:
        return [f"mypy could not finish: {done.stdout}{done.stderr}"]
    # The stubs have faults of their own.
    in_stubs = re.compile(re.escape(os.path.join(".tools", "stubs")))
    return [line for line in done.stdout.splitlines() if ": error:" in line and not in_stubs.match(line)]


if __name__ == "__main__":
    errors = find_errors(sys.argv[1:] or ["beacon_fw", "receiver_fw"])
    print("\n".join(errors) or "The firmware fits the ESP32 stubs.")
    sys.exit(bool(errors))
