"""What `record`, `live` and `trial` all do: choose a source, record it, take marks, and stop cleanly."""

import asyncio
import math
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from host_tools.cli import keyboard
from host_tools.cli.console import say
from host_tools.errors import TonetrailError
from host_tools.recordings.known_points import KnownPoint
from host_tools.recordings.load import load_site
from host_tools.recordings.recorder import SILENCE_S, Recorder
from host_tools.recordings.site_file import format_site, read_site
from host_tools.recordings.sources import Playback, Radio, Source
from host_tools.recordings.trial_format import DEFAULT_MODE, is_trial_file
from host_tools.recordings.trial_writer import TrialWriter
from host_tools.site import Site

STATUS_INTERVAL_S = 0.5


def dated_name() -> str:
    return time.strftime("trial-%Y%m%d-%H%M%S")


def choose_site(path: Path | None, replay: Sequence[Path] | None) -> Site:
    if replay:
        return load_site(replay[0], path)
    if path is None:
        raise TonetrailError(
            "The wrist must be told which beacons to follow. Give the site file with --site."
        )
    return read_site(path)


def choose_source(
    site: Site | None,
    wrists: Sequence[str] | None,
    replay: Sequence[Path] | None,
    speed: float,
    player: str | None = None,
) -> Source:
    carriers_hz = [beacon.frequency_hz for beacon in site.beacons] if site else []
    names = list(dict.fromkeys(wrists or ()))
    if not 0 <= speed < math.inf:
        raise TonetrailError(f"--speed is {speed}. Give 1 for real time, or 0 for as fast as possible.")
    if replay:
        if player:
            raise TonetrailError("--player needs real wrists. Leave out --player or --replay.")
        return Playback(replay, carriers_hz, speed, only=names)
    if speed != 1:
        raise TonetrailError("--speed is the pace of a replay. Give --replay, or leave out --speed.")

    from host_tools.devices.wrist_client import choose_wrists

    if player is None:
        return Radio(dict.fromkeys(choose_wrists(names), DEFAULT_MODE), carriers_hz)
    if not set(names) - {player}:
        raise TonetrailError("A player needs listeners. Name each with --wrist.")
    names = choose_wrists(list(dict.fromkeys([player, *names])))
    return Radio({name: "player" if name == player else "listener" for name in names}, [])


@contextmanager
def recording(source: Source, site: Site | None, path: Path | None) -> Iterator[Recorder]:
    """With no path, nothing is stored."""
    if path is None:
        yield Recorder(source, None, _tell)
        return
    if not is_trial_file(path):
        raise TonetrailError(f"A trial file's name ends in .mcap. Write to {path}.mcap instead.")
    writer = TrialWriter(
        path, list(source.modes), format_site(site) if site else "", source.settings, source.modes
    )
    recorder = Recorder(source, writer, _tell)
    try:
        with writer:
            yield recorder
    finally:
        if recorder.has_packets:  # said after an error too, so that nobody takes the walk for lost
            _tell(f"Saved {path}.")
        else:
            path.unlink(missing_ok=True)  # so that the same command can be tried again
    if not recorder.has_packets:
        raise TonetrailError(
            "Stopped before any packet arrived, so nothing was saved. Try `tonetrail doctor`."
        )


class Controls:
    """The keys and signals that mark and stop a trial."""

    def __init__(self, recorder: Recorder, points: Sequence[KnownPoint], seconds: float | None) -> None:
        if seconds is not None and not seconds > 0:
            raise TonetrailError(f"--seconds is {seconds}. Give a length above 0.")
        self.stopped = asyncio.Event()
        self._recorder = recorder
        self._points = list(points)
        self._limit_s = seconds or math.inf
        self._wrists = list(recorder.wrists)  # the first gets the marks at known points
        self._next_point = 0

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """The first Ctrl-C, or a polite kill, stops the trial. A second acts as usual."""
        before: dict[int, Any] = {}
        request_stop = from_any_thread(self.stopped.set)

        def restore() -> None:
            for number, handler in before.items():
                signal.signal(number, handler)

        def on_signal(*_: object) -> None:
            restore()
            request_stop()

        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
                number = getattr(signal, name, None)
                under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
                if number and not under_nohup:
                    before[number] = signal.signal(number, on_signal)
        try:
            yield
        finally:
            restore()

    async def record(self) -> None:
        """Until the source ends or someone stops it."""
        if self.stopped.is_set():
            return
        on_key, on_line = from_any_thread(self._on_key), from_any_thread(self._on_line)
        with keyboard.listening(on_key, on_line) as has_keys:
            if self._recorder.writer:
                _tell(f"Recording to {self._recorder.writer.path}.")
            _tell(self._key_help() if has_keys else "Ctrl-C stops.")
            await self.unless_stopped(self._recorder.run(self._limit_s), self._watch())

    async def unless_stopped(self, *jobs: Coroutine[Any, Any, Any]) -> None:
        await first_to_end(*jobs, self.stopped.wait())

    def _key_help(self) -> str:
        keys = []
        if self._recorder.writer and self._points:
            keys += ["Space marks the next known point", "1 to 9 that point", "m any other moment"]
            keys += ["w changes whose point it is"] * (len(self._wrists) > 1)
        elif self._recorder.writer:
            keys.append("Space marks a moment")
        return "; ".join([*keys, "q or Ctrl-C stops."])

    def _on_key(self, key: str) -> None:
        key = key.lower()
        if key == "q":
            self.stopped.set()
        elif key == "w":
            self._wrists.append(self._wrists.pop(0))
            _tell(f"Known points now go to {self._wrists[0]!r}.")
        elif key in (" ", "\r", "\n"):
            self._mark(self._next_point if self._points else None)
        elif key == "m":
            self._mark(None)
        elif key in list("123456789")[: len(self._points)]:
            self._mark(int(key) - 1)

    def _on_line(self, line: str) -> None:
        names = [point.name for point in self._points]
        if line:
            self._mark(names.index(line) if line in names else None, line)
        else:
            self._on_key(" ")

    def _mark(self, point: int | None, label: str = "") -> None:
        if not self._recorder.writer:
            return
        try:
            if point is None:
                _tell(self._recorder.mark_moment(label))
            else:
                done = self._recorder.mark_point(self._points[point], self._wrists[0])
                self._next_point = (point + 1) % len(self._points)
                _tell(f"{done} Next: {self._points[self._next_point].name!r}.")
        except TonetrailError as error:
            _tell(str(error))

    async def _watch(self) -> None:
        try:
            # The recorder stops itself at --seconds, unless the wrists are silent then.
            while self._recorder.source.now_s() < self._recorder.ends_at_s + SILENCE_S:
                await asyncio.sleep(STATUS_INTERVAL_S)
                if self._recorder.writer:  # a full disk is noticed even while no packet comes
                    self._recorder.writer.check()
                _show_line(self._status_line())
        finally:
            _show_line("")

    def _status_line(self) -> str:
        now_s = self._recorder.source.now_s()
        parts = [f"{int(now_s) // 60}:{int(now_s) % 60:02}"]
        for name, health in self._recorder.wrists.items():
            locked = sum(signal.locked for signal in health.signals.values())
            locks = f"{locked}/{len(health.signals)} locked, " if health.signals else ""
            link = f"{locks}{health.bytes_per_s(now_s) / 1000:.1f} kB/s"
            parts.append(f"{name!r} {link if health.is_streaming(now_s) else 'silent'}")
        return " | ".join(parts)


async def first_to_end(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Runs the jobs until one of them ends or fails, and then cancels the rest."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


def from_any_thread(action: Callable[..., None]) -> Callable[..., None]:
    loop = asyncio.get_running_loop()

    def call(*arguments: object) -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(action, *arguments)

    return call


def _show_line(text: str) -> None:
    """A line that the next one replaces; on a terminal only."""
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns - 1
        with suppress(OSError):
            print(text[:width].ljust(width), end="\r", file=sys.stderr, flush=True)


def _tell(message: str) -> None:
    _show_line("")
    with suppress(OSError):  # a closed terminal must not end a recording badly
        say(message)
