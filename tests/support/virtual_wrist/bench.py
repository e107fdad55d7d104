"""Virtual wrists within reach of this process's bleak.

`python -m tests.support.virtual_wrist.bench left=FOLDER [--speed=N] -- record ...` runs a command with them.
"""

import asyncio
import os
import selectors
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import soundfile

from host_tools.devices import keys
from tests.support.virtual_wrist.air import Air
from tests.support.virtual_wrist.runtimes import OnCPython, flashed_files


@dataclass
class VirtualWrist:
    audio: np.ndarray | None = None
    imu: np.ndarray | None = None
    runtime: type = OnCPython
    parts: dict = field(default_factory=dict)
    """Keywords for `parts.board.Board`."""
    faults: list = field(default_factory=list)
    """As `parts.session.Session` takes them."""
    files: dict = field(default_factory=dict)
    """In place of what flashing leaves."""


@contextmanager
def virtual_wrists(wrists, speed=1.0, mtu=247):
    """`wrists` maps a name to a VirtualWrist, or to (audio, imu). Keys go to a temporary folder.

    Above a `speed` of 4, a host's messages come too seldom for a wrist, and it hangs up.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        stack.enter_context(patch.dict(os.environ, TONETRAIL_CONFIG=str(folder)))
        runtimes = {}
        for number, (name, wrist) in enumerate(wrists.items()):
            wrist = wrist if isinstance(wrist, VirtualWrist) else VirtualWrist(*wrist)
            keys.save_key(name, keys.new_key())
            files = flashed_files(name, keys.load_key(name)) | wrist.files
            (scratch := folder / str(number)).mkdir()
            runtimes[name] = wrist.runtime(files, wrist.audio, wrist.imu, wrist.parts, wrist.faults, scratch)
            stack.callback(runtimes[name].close)
        air = stack.enter_context(Air(runtimes, mtu, speed).as_bleak_backend())
        try:
            yield air
        finally:
            air.raise_failures()


class _SkippingSelector(selectors.DefaultSelector):
    now_s = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "something waits with no timeout"
        self.now_s += timeout
        return super().select(0)


def run_in_virtual_time(coroutine):
    """As `asyncio.run`, with a clock that jumps over every wait: quick, and the same however busy we are."""

    def make_loop():
        selector = _SkippingSelector()
        loop = asyncio.SelectorEventLoop(selector)
        loop.time = lambda: selector.now_s
        return loop

    with asyncio.Runner(loop_factory=make_loop) as runner:
        return runner.run(coroutine)


def _run_command(arguments):
    from host_tools.cli.main import main

    split = arguments.index("--")
    named = dict(argument.split("=", 1) for argument in arguments[:split])
    speed = float(named.pop("--speed", 1))
    wrists = {
        name: (
            soundfile.read(Path(folder, "audio.wav"), dtype="int16")[0],
            np.loadtxt(Path(folder, "imu.csv"), delimiter=",", skiprows=1),
        )
        for name, folder in named.items()
    }
    sys.argv = ["tonetrail", *arguments[split + 1 :]]
    with virtual_wrists(wrists, speed):
        main()


if __name__ == "__main__":
    _run_command(sys.argv[1:])
