"""Messages and progress, on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from host_tools.progress import Progress


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_display() -> Iterator[Progress]:
    """Bars on a terminal; elsewhere one line a stage, so that logs stay short."""
    if not sys.stderr.isatty():
        announced: set[str] = set()

        def announce(stage: str, share: float) -> None:
            if stage not in announced:
                announced.add(stage)
                say(f"{stage}...")

        yield announce
        return

    from rich import console, markup, progress

    with progress.Progress(console=console.Console(stderr=True), transient=True) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def advance(stage: str, share: float) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(markup.escape(stage), total=1)
            bars.update(tasks[stage], completed=share)

        yield advance
