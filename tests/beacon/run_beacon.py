"""Runs the beacon's entry point on MicroPython, with the heap locked while it plays.

Arguments: how many feeds of the watchdog until Ctrl-C, and which write fails (0 for none).
These parts, unlike those of the virtual board, allocate nothing themselves.
"""

import json
import sys
import time

import micropython

FEEDS, FAILING_WRITE = int(sys.argv[1]), int(sys.argv[2])
seen = {"feeds": 0, "writes": 0, "part_buffers": 0, "led_changes": 0, "watchdogs": [], "events": []}
played = open("played.pcm", "wb")
locked = [False]


def set_heap_lock(wanted):
    if wanted != locked[0]:
        locked[0] = wanted
        micropython.heap_lock() if wanted else micropython.heap_unlock()


class Restart(BaseException):
    pass


class machine:
    class Pin:
        OUT = 3

        def __init__(self, number, mode=None, value=None):
            self.number = number

        def value(self, level):
            if self.number == 21:
                seen["led_changes"] += 1
            else:
                seen["events"].append("amplifier on" if level else "amplifier off")

    class I2S:
        TX, MONO = 5, 0

        def __init__(self, port, *, sck, ws, sd, mode, bits, format, rate, ibuf):
            assert (mode, bits, format, rate) == (self.TX, 16, self.MONO, 48000)
            seen["events"].append(f"I2S {port} on {sck.number} {ws.number} {sd.number}")

        def write(self, samples):
            seen["writes"] += 1
            if seen["writes"] == FAILING_WRITE:
                set_heap_lock(False)
                raise OSError(5)
            seen["part_buffers"] += played.write(samples) % 512 != 0

        def deinit(self):
            seen["events"].append("I2S off")

    class WDT:
        def __init__(self, timeout):
            seen["watchdogs"].append(timeout)

        def feed(self):
            seen["feeds"] += 1
            # From the second feed: MicroPython makes the result tuple of `ipoll` on first use.
            set_heap_lock(1 < seen["feeds"] < FEEDS and len(seen["watchdogs"]) == 1)
            if seen["feeds"] == FEEDS:
                raise KeyboardInterrupt

    @staticmethod
    def bitstream(pin, encoding, timing, colour):
        seen["led_changes"] += pin.number == 48

    @staticmethod
    def reset():
        set_heap_lock(False)
        raise Restart


class hurried_time:
    sleep_ms = staticmethod(lambda ms: time.sleep_ms(0))


sys.modules.update(machine=machine, time=hurried_time)
try:
    __import__("beacon_fw.main").main.main()
except Restart:
    seen["events"].append("restart")
played.close()
print(json.dumps(seen))
