"""Live packets from one or several wrists. It scans, connects, authenticates and reconnects by itself."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from host_tools.devices import keys
from host_tools.devices.wrist_connection import LINK_ERRORS, Connection, State
from host_tools.devices.wrist_search import Search
from host_tools.errors import TonetrailError
from receiver_fw.link_budget import FULL_LINK_BYTES_PER_S
from receiver_fw.wrist import control

_KEEP_S = 2.0
_SILENCE_S = 10.0
"""A wrist sends its status every second, so a stream this quiet has died."""
_RETRY_S = 0.3
_REFUSED_RETRY_S = 3.0


@dataclass(frozen=True)
class Packet:
    """One notification, for that wrist's own decoder."""

    wrist: str
    data: bytes


@dataclass(frozen=True)
class LinkEvent:
    wrist: str
    state: Literal["searching", "streaming", "lost", "warning"]
    message: str


def choose_wrists(names: Sequence[str] | None) -> list[str]:
    """The wrists meant, each once and with a key. No names means the only wrist that has one."""
    chosen = list(dict.fromkeys(names or keys.known_wrists()))
    if not chosen:
        raise TonetrailError(
            "This computer has no wrist's key. Plug a wrist in and run 'tonetrail flash receiver', or copy "
            f"its key file from the computer that flashed it to {keys.config_folder() / 'wrists'}."
        )
    if not names and len(chosen) > 1:
        raise TonetrailError(
            f"This computer knows several wrists ({', '.join(chosen)}). Choose with --wrist."
        )
    for name in chosen:
        keys.load_key(name)
    return chosen


async def stream_wrists(
    names: Sequence[str] | None,
    carriers_hz: Sequence[float],
    mode: str | Mapping[str, str] = "track",
    find_timeout_s: float = 30.0,
) -> AsyncGenerator[Packet | LinkEvent, None]:
    """Runs until it is closed, and then stops the wrists.

    Until a wrist first streams, whatever is wrong raises TonetrailError. From then on it is an event,
    and the wrist is sought for as long as it takes.
    """
    modes = {
        name: mode if isinstance(mode, str) else mode.get(name, "track") for name in choose_wrists(names)
    }
    _check_request(carriers_hz, list(modes.values()))
    items: asyncio.Queue[Packet | LinkEvent | BaseException] = asyncio.Queue()
    adapter = asyncio.Lock()  # BlueZ fails a connection that overlaps a scan or another connection.

    def pass_on_failure(task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            items.put_nowait(error)

    followers = [_Follower(name, modes[name], carriers_hz, adapter, items.put_nowait) for name in modes]
    tasks = [asyncio.create_task(follower.run(find_timeout_s)) for follower in followers]
    for task in tasks:
        task.add_done_callback(pass_on_failure)
    try:
        while True:
            item = await items.get()
            if isinstance(item, BaseException):
                raise item
            yield item
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def _check_request(carriers_hz: Sequence[float], modes: Sequence[str]) -> None:
    if unknown := set(modes) - set(control.MODES):
        raise TonetrailError(
            f"A wrist has no mode {unknown.pop()!r}. Use one of: {', '.join(control.MODES)}."
        )
    if len(carriers_hz) > control.MAX_CARRIERS:
        raise TonetrailError(
            f"A wrist follows at most {control.MAX_CARRIERS} beacons, not {len(carriers_hz)}. "
            "Leave some out of the site file."
        )
    for hz in carriers_hz:
        if not control.is_allowed(hz):
            raise TonetrailError(
                f"A wrist will not follow {hz:g} Hz. It takes carriers from {control.LOWEST_CARRIER_HZ} to "
                f"{control.HIGHEST_CARRIER_HZ} Hz, so that it passes on nothing under 16 kHz, where speech "
                "is. Change that beacon's frequency."
            )


class _Follower:
    """Keeps one wrist streaming."""

    def __init__(
        self,
        name: str,
        mode: str,
        carriers_hz: Sequence[float],
        adapter: asyncio.Lock,
        emit: Callable[[Packet | LinkEvent], None],
    ) -> None:
        self._name, self._mode, self._carriers_hz = name, mode, carriers_hz
        self._adapter, self._emit = adapter, emit
        self._key = keys.load_key(name)
        self._search = Search(name, self._key)
        self._has_streamed = self._streaming = False
        self._heard_s = 0.0
        self._warned: set[str] = set()

    async def run(self, find_timeout_s: float) -> None:
        self._emit(LinkEvent(self._name, "searching", f"Looking for the wrist {self._name!r}."))
        give_up_s = _now_s() + find_timeout_s
        failure = ""
        while self._has_streamed or _now_s() < give_up_s:
            pause_s = _RETRY_S
            try:
                await self._attempt()
            except LINK_ERRORS as error:
                failure = str(error) or "it did not answer in time"
            except TonetrailError as error:
                if not self._has_streamed:
                    raise
                failure, pause_s = "see the warning", _REFUSED_RETRY_S
                self._warn(str(error), str(error))
            if self._streaming:
                self._streaming = False
                message = f"Lost the wrist {self._name!r} ({failure}). Looking for it again."
                self._emit(LinkEvent(self._name, "lost", message))
            await asyncio.sleep(pause_s)
        if failure:
            raise TonetrailError(
                f"The wrist {self._name!r} is in range, but connecting failed ({failure}). "
                "Bring it closer, or turn Bluetooth off and on."
            )
        raise TonetrailError(self._search.why_not_found())

    async def _attempt(self) -> None:
        connection = None
        try:
            async with self._adapter:
                if not (device := await self._search.scan()):
                    return
                connection = Connection(self._name, device)
                await connection.open()
            await connection.authenticate(self._key)
            await self._stream(connection)
        except asyncio.CancelledError:
            if connection:
                await connection.stop()
            raise
        finally:
            if connection:
                await connection.close()

    async def _stream(self, connection: Connection) -> None:
        state = await connection.start(self._mode, self._carriers_hz, self._has_streamed, self._on_packet)
        self._has_streamed = self._streaming = True
        self._heard_s = _now_s()
        self._emit(LinkEvent(self._name, "streaming", f"The wrist {self._name!r} is streaming."))
        while state.flags & control.LISTENING:
            for kind, trouble in _troubles(state):
                self._warn(kind, f"The wrist {self._name!r} {trouble}")
            state = await connection.keep(_KEEP_S)
            if _now_s() - self._heard_s > _SILENCE_S:
                break
        raise ConnectionError("it stopped sending")

    def _on_packet(self, data: bytes) -> None:
        self._has_streamed = True  # Even if the reply to our start is lost, this stream is to be resumed.
        self._heard_s = _now_s()
        self._emit(Packet(self._name, data))

    def _warn(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._emit(LinkEvent(self._name, "warning", message))


def _troubles(state: State) -> Iterator[tuple[str, str]]:
    if state.flags & control.SETTINGS_LOST:
        yield "settings", "has lost its settings, and assumes the usual wiring. Flash it again."
    if state.flags & control.NO_IMU:
        yield (
            "imu",
            "gets nothing from its IMU, which tracking needs. Check its wiring with 'tonetrail doctor'.",
        )
    if state.shed_level:
        yield "load", "cannot keep up, and is leaving out work, which costs accuracy. Use fewer beacons."
    if state.bytes_per_s < FULL_LINK_BYTES_PER_S:
        yield (
            "link",
            f"has a narrow link ({state.bytes_per_s} B/s at MTU {state.mtu}) and sends less, which costs "
            "accuracy. Move the computer closer, or try another Bluetooth adapter.",
        )


def _now_s() -> float:
    return asyncio.get_running_loop().time()
