"""The board's time. It moves only in sleeps and bus transfers, so every run is the same."""

import time as real_time

_TICKS = 1 << 30
_IDLE_SLEEP_MS = 20


class Clock:
    """Stands in for the `time` module."""

    def __init__(self, idle_sleeps=False):
        self.now_us = 0
        self.on_sleep = []
        self._idle_sleeps = idle_sleeps
        self._first_tick_us = _TICKS - 3_000_000  # So that every test crosses a wrap of the counter.

    def advance_us(self, us):
        """Time passes with the interpreter busy."""
        self.now_us += us

    def ticks_us(self):
        return (self._first_tick_us + self.now_us) % _TICKS

    def ticks_ms(self):
        return (_TICKS - 4000 + self.now_us // 1000) % _TICKS

    def ticks_add(self, ticks, delta):
        return (ticks + delta) % _TICKS

    def ticks_diff(self, later, earlier):
        return (later - earlier + _TICKS // 2) % _TICKS - _TICKS // 2

    def sleep_us(self, us):
        self.now_us += us

    def sleep_ms(self, ms):
        # The loop's own cost varies, or it would keep step with the parts as no real one does.
        self.now_us += 1000 * ms + 40 + self.now_us % 83
        if self._idle_sleeps and ms >= _IDLE_SLEEP_MS:
            real_time.sleep(ms / 1000)
        for callback in self.on_sleep:
            callback()

    def sleep(self, seconds):
        self.sleep_ms(int(1000 * seconds))
