"""Keeps a small heap in one piece while long-lived objects are made."""

import gc

_COLLECT_EVERY_BYTES = 2000


class Packing:
    """Inside `with`, garbage is collected so often that what stays is not scattered among it."""

    def __enter__(self) -> None:
        self._threshold = getattr(gc, "threshold", lambda *_: 0)  # CPython has none
        self._before = self._threshold()
        self._threshold(_COLLECT_EVERY_BYTES)

    def __exit__(self, *_: object) -> None:
        self._threshold(self._before)
