"""Single key presses from a terminal, or whole lines from a pipe, on Linux, macOS and Windows."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

POLL_S = 0.02  # a walker covers 3 cm meanwhile
MAX_LINE_BYTES = 200


@contextmanager
def listening(on_key: Callable[[str], None], on_line: Callable[[str], None]) -> Iterator[bool]:
    """Calls back from another thread. Yields whether there is a keyboard."""
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        yield False
        return
    done = threading.Event()
    try:
        if os.isatty(descriptor):
            with _keyboard(descriptor) as read_key:
                if read_key:
                    threading.Thread(target=_pass_keys, args=(read_key, on_key, done), daemon=True).start()
                yield read_key is not None
        else:
            threading.Thread(target=_pass_lines, args=(descriptor, on_line, done), daemon=True).start()
            yield False
    finally:
        done.set()


def _pass_keys(read_key: Callable[[], str], on_key: Callable[[str], None], done: threading.Event) -> None:
    with suppress(OSError, EOFError):
        while not done.is_set():
            if (key := read_key()) and not done.is_set():
                on_key(key)


def _pass_lines(descriptor: int, on_line: Callable[[str], None], done: threading.Event) -> None:
    # Not through sys.stdin: a thread that waits in its buffer would abort the interpreter's exit.
    rest = b""
    with suppress(OSError):
        while (data := os.read(descriptor, 4096)) and not done.is_set():
            *lines, rest = (rest[:MAX_LINE_BYTES] + data).split(b"\n")
            for line in lines:
                on_line(line[:MAX_LINE_BYTES].decode(errors="replace").strip())


if sys.platform == "win32":
    import msvcrt
    import time

    @contextmanager
    def _keyboard(descriptor: int) -> Iterator[Callable[[], str] | None]:
        def read_key() -> str:
            if not msvcrt.kbhit():
                time.sleep(POLL_S)
                return ""
            key = msvcrt.getwch()
            return key + msvcrt.getwch() if key in "\x00\xe0" else key  # arrows and function keys are pairs

        yield read_key

else:
    import select
    import termios
    import tty

    @contextmanager
    def _keyboard(descriptor: int) -> Iterator[Callable[[], str] | None]:
        def read_key() -> str:
            if not select.select([descriptor], [], [], POLL_S)[0]:
                return ""
            # One read, so that the digits in a function key's escape sequence are not taken for keys.
            if not (data := os.read(descriptor, 32)):
                raise EOFError
            return data.decode(errors="replace")

        if _is_background_job(descriptor):  # touching the terminal would suspend the recording
            yield None
            return
        before = termios.tcgetattr(descriptor)
        tty.setcbreak(descriptor)
        try:
            yield read_key
        finally:
            with suppress(termios.error):  # the terminal may have closed
                termios.tcsetattr(descriptor, termios.TCSANOW, before)

    def _is_background_job(descriptor: int) -> bool:
        try:
            return os.tcgetpgrp(descriptor) != os.getpgrp()
        except OSError:
            return False
