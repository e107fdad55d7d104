"""Output files appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from host_tools.errors import TonetrailError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch path, with the same suffix, that becomes `path` if the block ends well."""
    if path.is_dir():
        raise TonetrailError(f"{path} is a folder. Name a file to write.")
    if not path.parent.is_dir():
        raise TonetrailError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    scratch = path.with_name(f".{path.stem}.{os.getpid()}.part{path.suffix}")
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
