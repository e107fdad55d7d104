"""Checks that this computer can flash boards, read recordings and reach a wrist."""

import asyncio
import importlib
import platform
from collections.abc import Iterator
from importlib import metadata

from host_tools.devices import keys, program
from host_tools.devices.findings import Finding
from host_tools.errors import TonetrailError

_REINSTALL = "Reinstall Tonetrail with pip."
_BLUETOOTH_TIMEOUT_S = 10


def check_host() -> Iterator[Finding]:
    system = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    yield Finding("ok", "computer", system)
    yield _check_tools()
    yield _check_audio_files()
    yield _check_bluetooth()
    yield _check_keys()


def _check_tools() -> Finding:
    try:
        versions = [f"{name} {metadata.version(name)}" for name in ("tonetrail", "esptool", "mpremote")]
        return Finding("ok", "tools", f"{', '.join(versions)}, mpy-cross for .mpy {program.mpy_format()}")
    except metadata.PackageNotFoundError as error:
        return Finding("FAIL", "tools", f"{error.name} is not installed. {_REINSTALL}")
    except TonetrailError as error:
        return Finding("FAIL", "tools", str(error))


def _check_audio_files() -> Finding:
    try:
        version = importlib.import_module("soundfile").__libsndfile_version__
    except (ImportError, OSError) as error:
        return Finding("FAIL", "audio files", f"soundfile does not load ({error}). Install libsndfile.")
    return Finding("ok", "audio files", f"libsndfile {version}")


def _check_bluetooth() -> Finding:
    async def scan() -> None:
        from bleak import BleakScanner

        async with asyncio.timeout(_BLUETOOTH_TIMEOUT_S), BleakScanner():
            pass

    try:
        asyncio.run(scan())
    except Exception as error:  # Each system's back end has errors of its own.
        reason = str(error) or type(error).__name__
        return Finding(
            "warn",
            "Bluetooth",
            f"Cannot scan ({reason}). Before a live trial, turn Bluetooth on and let this terminal use it. "
            "Flashing and recordings do not need it.",
        )
    return Finding("ok", "Bluetooth", "the adapter scans")


def _check_keys() -> Finding:
    names = keys.known_wrists()
    try:
        for name in names:
            keys.load_key(name)
    except TonetrailError as error:
        return Finding("FAIL", "wrist keys", str(error))
    return Finding(
        "ok", "wrist keys", f"{', '.join(map(repr, names)) or 'none yet'}, in {keys.config_folder()}"
    )
