"""From a board in any state to a running beacon or receiver: MicroPython if needed, then our program."""

import json
import shlex
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

from host_tools.devices import beacon_settings, keys, program
from host_tools.devices.beacon_settings import BeaconSettings
from host_tools.devices.boards import DEFAULT_BOARDS, Board, load_board, stored_board
from host_tools.devices.connection import Connection, Facts, await_report, probe, reconnect
from host_tools.devices.images import get_image, is_address
from host_tools.devices.install import install
from host_tools.devices.loader import esptool_arguments, write_image
from host_tools.devices.ports import Port, find_port
from host_tools.errors import TonetrailError, warn
from host_tools.progress import Progress, silent

_FIRST_BOOT_S = 15
_BUTTON_PRESS_S = 60

Confirm = Callable[[str], None]
"""Called with what is about to be lost. Raises unless the user agrees."""


@dataclass(frozen=True)
class Request:
    """What the user asked for. Whatever is None stays as the board has it, or takes its default."""

    role: str
    board: str | None = None
    port: str | None = None
    firmware: str | None = None
    erase: bool = False
    wrist_name: str | None = None
    beacon: BeaconSettings = field(default_factory=BeaconSettings)


def _check(request: Request) -> Board:
    """Finds every fault that needs no board, before one is touched."""
    board = load_board(DEFAULT_BOARDS[request.role] if request.board is None else request.board, request.role)
    request.beacon.check()
    if request.wrist_name is not None:
        keys.check_name(request.wrist_name)
    if request.firmware is not None and not is_address(request.firmware):
        get_image(request.firmware)
    if request.beacon.frequency_hz is not None:
        beacon_settings.warn_of_band(request.beacon.frequency_hz)
    if (request.beacon.volume or 0) > beacon_settings.LOUD_VOLUME:
        warn(
            "That is loud. Children, some adults and pets hear these tones: use the least volume that works."
        )
    return board


def plan(request: Request) -> list[str]:
    """The steps that `flash` would take. Compiles the program, but opens no port and downloads nothing."""
    board = _check(request)
    compiled = program.compile_program(request.role)
    image = request.firmware or board.data["image"]
    when = "Ask" if request.firmware or request.erase else "If it has no MicroPython 1.24 or later, ask"
    arguments = esptool_arguments(board.data["chip"], request.port or "PORT", "IMAGE", is_native_usb=True)
    if request.role == "beacon":
        settings = f"settings.json: {request.beacon.over(beacon_settings.DEFAULTS).describe()}"
    else:
        name = repr(request.wrist_name) if request.wrist_name else "wrist-XXXX, from its chip's id"
        settings = f"settings.json and wrist.key: the name {name}, and a key kept in {keys.config_folder()}"
    return [
        f"Use the port {request.port}." if request.port else "Find the one USB port that looks like a board.",
        f"{when}, then erase it and write IMAGE = {image}\n   esptool {shlex.join(arguments)}",
        f"Compile {len(compiled)} modules of {' and '.join(program.PACKAGES[request.role])} with mpy-cross "
        f"-march={program.BOARD_ARCHITECTURE} ({sum(map(len, compiled.values())) / 1000:.0f} kB).",
        f"Copy with mpremote, and verify by SHA-256: the modules that differ, main.py,\n"
        f"   board.json: {board.name} ({board.data['title']})\n   {settings}\n"
        "   What you did not give stays as the board has it, if it was flashed before.",
        f"Reset it, follow its port, and wait until the {request.role} reports that it runs.",
    ]


def flash(request: Request, confirm: Confirm, progress: Progress = silent) -> str:
    """Returns a sentence on what now runs."""
    board = _check(request)
    port = find_port(request.port)
    progress(f"Looking for MicroPython on {port.device}", 0)
    connection = probe(port)
    before = connection.facts if connection else None
    try:
        if before:
            refuse_other_chip(before)
            if request.board is None:
                board = stored_board(before.json("board.json"), request.role) or board
        if reason := _reason_for_image(request, before):
            confirm(f"{reason} This erases everything on the board at {port.device}.")
            progress("Getting the image", 0)
            source = request.firmware or board.data["image"]
            image = get_image(source, None if request.firmware else board.data.get("image_sha256"))
            if connection and port.is_native_usb:
                connection.restart(into_loader=True)  # esptool cannot reset the chip through MicroPython.
            elif connection:
                connection.close()
            progress("Erasing, and writing MicroPython (about a minute)", 0)
            write_image(port, board.data["chip"], image)
            connection = _meet_new_image(port, progress)
        assert connection
        summary = _put_program(request, board, connection, before, confirm, progress)
    finally:
        if connection:  # After a refusal too: what ran before runs again.
            connection.restart()
    progress("Restarting", 0)
    await_report(port, request.role)
    return summary


def refuse_other_chip(facts: Facts) -> None:
    is_unix_port = facts.platform in ("linux", "darwin")
    if not is_unix_port and "esp32s3" not in facts.machine.lower().replace("-", ""):
        raise TonetrailError(
            f"This board is a {facts.machine!r}. Tonetrail needs an ESP32-S3: check the port."
        )


def unfitness(facts: Facts) -> str | None:
    """Why this MicroPython cannot run our program, if it cannot."""
    if facts.interpreter != "micropython":
        return f"The board runs {facts.interpreter}, not MicroPython."
    if facts.version < program.OLDEST_MICROPYTHON:
        return f"The board's MicroPython {facts.release} is too old."
    if facts.mpy_format != program.mpy_format():
        return f"The board loads .mpy files of version {facts.mpy_format}, not {program.mpy_format()}."
    if not facts.has_filesystem:
        return "The board's filesystem is damaged."
    return None


def _reason_for_image(request: Request, facts: Facts | None) -> str | None:
    if request.firmware:
        return f"The image {request.firmware} is to be written."
    if request.erase:
        return "The official MicroPython image is to be written."
    return unfitness(facts) if facts else "No MicroPython answers, so it has to be written."


def _meet_new_image(port: Port, progress: Progress) -> Connection:
    progress("Waiting for MicroPython to start", 0)
    try:
        connection = reconnect(port, _FIRST_BOOT_S)
    except TonetrailError:
        progress("It has not started by itself: press RESET on the board, without BOOT", 0)
        connection = reconnect(port, _BUTTON_PRESS_S)
    if reason := unfitness(connection.facts):
        with closing(connection):
            raise TonetrailError(
                f"The image was written, but will not do. {reason} Give another with --firmware."
            )
    return connection


def _put_program(
    request: Request,
    board: Board,
    connection: Connection,
    before: Facts | None,
    confirm: Confirm,
    progress: Progress,
) -> str:
    facts = connection.facts
    progress("Compiling", 0)
    files = program.compile_program(request.role, facts.architecture)
    files["main.py"] = program.main_script(request.role)
    files["board.json"] = board.as_json().encode()
    held = before.json("settings.json") if before else None
    old_key = keys.parse_key(before.files.get("wrist.key", b"")) if before else None

    if request.role == "beacon":
        settings = request.beacon.over(beacon_settings.from_stored(held) or beacon_settings.DEFAULTS)
        if request.beacon.frequency_hz is None and not beacon_settings.from_stored(held):
            warn(
                "No frequency was given, so this beacon takes the first. Each beacon of a site needs its own."
            )
        files["settings.json"] = _json(settings.stored())
        install(connection, files, progress)
        keys.forget_key(old_key)
        return f"Beacon {settings.describe()}, is playing."

    name, key = _wrist_identity(request.wrist_name, held, facts, confirm)
    files["settings.json"] = _json({"format": 1, "name": name})
    files["wrist.key"] = key.hex().encode()
    install(connection, files, progress)
    keys.save_key(name, key)  # Last: until now the old key may still be the right one.
    keys.forget_key(old_key, except_for=name)
    front_end = f"ulab {facts.ulab}" if facts.has_ulab else "viper"
    return (
        f"Wrist {name!r} is ready, on MicroPython {facts.release} with the {front_end} front end. "
        f"Its key is in {keys.key_path(name)}."
    )


def _json(table: dict) -> bytes:
    return json.dumps(table, ensure_ascii=False).encode()  # MicroPython does not join surrogate pairs.


def _wrist_identity(wanted: str | None, held: object, facts: Facts, confirm: Confirm) -> tuple[str, bytes]:
    """A wrist keeps its name, and its key until it is erased, so other computers stay paired with it."""
    own_names = [f"wrist-{facts.chip_id[-4:].upper() or '0000'}"]
    match held:
        case {"name": str(name), **rest} if "frequency_hz" not in rest and keys.is_name(name):
            own_names.append(name)
    name = wanted or own_names[-1]
    key = keys.parse_key(facts.files.get("wrist.key", b"")) or keys.new_key()
    if name not in own_names and keys.key_or_none(name) not in (None, key):
        confirm(
            f"This computer has a key for another wrist named {name!r}. This replaces it, and locks that out."
        )
    return name, key
