"""Finds one wrist among the BLE advertisements, and says why when it cannot."""

import asyncio
import sys

from bleak import BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from host_tools.errors import TonetrailError
from receiver_fw.wrist import control, proofs

_SCAN_S = 2.0
"""Twenty advertisements. Wrists take turns at the adapter, so a missing one must not keep it long."""

_ADAPTER_TIMEOUT_S = 30.0
"""To start and stop a scan. macOS may be asking the user for permission meanwhile."""


class Search:
    """A wrist is known by its key, so it is found even when it has lost its name."""

    def __init__(self, name: str, key: bytes) -> None:
        self._name = name
        self._key_id = proofs.key_id(key)
        self._namesake_id: bytes | None = None
        self._other_names: set[str] = set()

    async def scan(self) -> BLEDevice | None:
        """Looks for a short while. Raises TonetrailError if this computer cannot look."""
        try:
            async with asyncio.timeout(_ADAPTER_TIMEOUT_S):
                return await BleakScanner.find_device_by_filter(
                    self._is_ours, _SCAN_S, service_uuids=[control.SERVICE_UUID]
                )
        except Exception as error:  # Each platform's Bluetooth stack has errors of its own.
            raise TonetrailError(_explain(error)) from error

    def why_not_found(self) -> str:
        mend = "Plug it in and run 'tonetrail flash receiver'."
        if self._namesake_id == proofs.NO_KEY_ID:
            return f"The wrist {self._name!r} is in range, but has lost its key. {mend}"
        if self._namesake_id is not None:
            return (
                f"A wrist named {self._name!r} is in range, but its key is not the one on this computer: "
                f"it was flashed again elsewhere, or is someone else's. {mend}"
            )
        others = ", ".join(map(repr, sorted(self._other_names)))
        return (
            f"The wrist {self._name!r} was not found{f' (in range: {others})' if others else ''}. Check that "
            "its LED blinks, that its antenna is fitted, and that no other program is connected to it."
        )

    def _is_ours(self, _: BLEDevice, advert: AdvertisementData) -> bool:
        key_id = advert.manufacturer_data.get(control.MAKER_ID)
        if key_id == self._key_id:
            return True
        if advert.local_name == self._name:
            self._namesake_id = key_id
        elif advert.local_name:
            self._other_names.add(advert.local_name)
        return False


def _explain(error: Exception) -> str:
    reason = error.reason if isinstance(error, BleakBluetoothNotAvailableError) else None
    if reason is Reason.POWERED_OFF:
        return "Bluetooth is turned off. Turn it on, and try again."
    if reason in (Reason.DENIED_BY_USER, Reason.DENIED_BY_SYSTEM, Reason.DENIED_BY_UNKNOWN):
        return (
            "This program may not use Bluetooth. Allow it, or its terminal, in the system's privacy settings."
        )
    if reason in (Reason.NO_BLUETOOTH, Reason.NO_BLE_CENTRAL_ROLE):
        return "This computer has no Bluetooth Low Energy adapter. Plug one in, and try again."
    service = " and that BlueZ runs ('systemctl status bluetooth')" if sys.platform == "linux" else ""
    return (
        f"Bluetooth is not available ({str(error) or type(error).__name__}). "
        f"Check that this computer has an adapter, that it is on{service}."
    )
