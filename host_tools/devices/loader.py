"""Writes a MicroPython image through the chip's ROM loader. esptool is GPL, so it runs as a program."""

import subprocess
import sys
import time
from pathlib import Path

from host_tools.devices.ports import Port
from host_tools.errors import TonetrailError

_ATTEMPTS = 3
"""On native USB, esptool's own reset into the loader can take the port from under it."""
_PORT_RETURNS_S = 15
_WRITE_TIMEOUT_S = 600


def esptool_arguments(chip: str, device: str, image: str, is_native_usb: bool) -> list[str]:
    # On native USB the usual reset does not read the BOOT pin again, and leaves the chip in its loader.
    after = "watchdog-reset" if is_native_usb else "hard-reset"
    options = ["--chip", chip, f"--port={device}", "--baud", "460800", "--after", after]
    return [*options, "write-flash", "--erase-all", "0", image]


def write_image(port: Port, chip: str, image: Path) -> None:
    """Erases the whole flash, writes the image and starts it."""
    reason = "the port did not come back"
    for _ in range(_ATTEMPTS):
        if not port.wait_until_present(_PORT_RETURNS_S):
            break
        arguments = esptool_arguments(chip, port.device, str(image), port.is_native_usb)
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-m", "esptool", *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=_WRITE_TIMEOUT_S,
            )
        except subprocess.TimeoutExpired:
            reason = f"it took over {_WRITE_TIMEOUT_S} s"
            break
        # The last reset may remove the port before esptool has closed it, which it counts as a failure.
        if done.returncode == 0 or "Hash of data verified" in done.stdout:
            return
        said = " ".join((done.stderr.strip() or done.stdout).split())
        reason = (said.rpartition("error occurred: ")[2].partition(" For troubleshooting")[0])[-300:]
        time.sleep(1)
    raise TonetrailError(
        f"esptool could not write the image: {reason.rstrip('.')}. Hold BOOT, tap RESET, let go, "
        "and run the same command again."
    )
