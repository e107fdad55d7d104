"""Finds a board's serial port, and finds it again after a reset has removed or renamed it."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

from serial.tools import list_ports

from host_tools.errors import TonetrailError

_ESPRESSIF = 0x303A
_SEEED = 0x2886
# Silicon Labs, WCH and FTDI make the USB-to-UART bridges on development boards.
_BOARD_VENDORS = {_ESPRESSIF, _SEEED, 0x10C4, 0x1A86, 0x0403}

POLL_S = 0.1
# A board that was just plugged in, or reset by the command before, needs this long to show its port.
_APPEARING_S = 3.0


class NoBoardError(TonetrailError):
    """Nothing that looks like a board is plugged in."""


@dataclass(frozen=True)
class _Listed:
    device: str
    vendor: int | None
    socket: str
    """Its place in the USB tree, which a reset does not change; empty where the system does not say."""
    description: str


def _listed() -> list[_Listed]:
    return [
        _Listed(port.device, port.vid, (port.location or "").split(":")[0], port.description or "")
        for port in sorted(list_ports.comports())
    ]


def _as_listed(device: str) -> str:
    """A port has other names: Windows' long form, Linux's links, and the `tty.` twin on macOS."""
    if device.startswith("/"):
        return os.path.realpath(device).replace("/dev/tty.", "/dev/cu.")
    return device.removeprefix("\\\\.\\").upper()


def _describe(ports: list[_Listed]) -> str:
    return ", ".join(f"{port.device} ({port.description})" for port in ports)


class Port:
    """One board's port. `device` is its latest name."""

    def __init__(self, device: str) -> None:
        self.device = device
        ports = _listed()
        self._listing = next((port for port in ports if _as_listed(port.device) == _as_listed(device)), None)
        self._strangers = {port.device for port in ports if port != self._listing}
        if self._listing:
            self.device = self._listing.device

    @property
    def is_native_usb(self) -> bool:
        """Whether the chip itself is the USB device, so that the port goes with each reset."""
        return self._listing is not None and self._listing.vendor in (_ESPRESSIF, _SEEED)

    def is_present(self) -> bool:
        """Looks for the board now, and takes its new name if it has one."""
        known = self._listing
        if known is None:
            return Path(self.device).is_char_device()
        ours = []
        for port in _listed():
            if known.socket and port.socket:
                is_ours = port.socket == known.socket
            else:
                is_new = port.vendor in _BOARD_VENDORS and port.device not in self._strangers
                is_ours = is_new or port.device == self.device
            if is_ours:
                ours.append(port)
        ours = [port for port in ours if port.device == self.device] or ours
        if len(ours) > 1:
            raise TonetrailError(
                f"The board restarted, and could now be any of {_describe(ours)}. Unplug the others and run "
                "this again."
            )
        if ours:
            self._listing, self.device = ours[0], ours[0].device
        return bool(ours)

    def wait_until_present(self, timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while not self.is_present():
            if time.monotonic() > deadline:
                return False
            time.sleep(POLL_S)
        return True


def _has_appeared(wanted: str | None) -> bool:
    if wanted is None:
        return any(port.vendor in _BOARD_VENDORS for port in _listed())
    return Port(wanted).is_present()


def find_port(wanted: str | None = None) -> Port:
    """The port that the user named, or else the only one that looks like a board."""
    deadline = time.monotonic() + _APPEARING_S
    while not _has_appeared(wanted) and time.monotonic() < deadline:
        time.sleep(POLL_S)
    usb = [port for port in _listed() if port.vendor is not None]
    if wanted is not None:
        port = Port(wanted)
        if not port.is_present():
            raise TonetrailError(
                f"There is no serial port {wanted!r}. USB ports now: {_describe(usb) or 'none'}. "
                "Check the cable, or leave the port out to have it found."
            )
        return port
    boards = [port for port in usb if port.vendor in _BOARD_VENDORS]
    if len(boards) > 1:
        raise TonetrailError(
            f"More than one port could be the board: {_describe(boards)}. "
            "Name it with --port (PORT= for make), or unplug the others."
        )
    if not boards:
        others = f" If it is one of {_describe(usb)}, name it with --port (PORT= for make)." if usb else ""
        raise NoBoardError(
            "No board found. Plug it in with a cable that carries data. If no port appears, hold BOOT, "
            f"tap RESET and let go.{others}"
        )
    return Port(boards[0].device)
