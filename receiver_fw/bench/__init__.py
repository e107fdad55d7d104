"""Times the receiver on made-up input, on any MicroPython: `import receiver_fw.bench as b; b.run()`."""

import gc
import sys

_COLLECT_EVERY_BYTES = 4000
# The rest of the core is for the radio, the drivers and the IMU's bus, which are not timed here.
_MOST_LOAD = 0.75


def run() -> dict:
    """Prints each stage's share of real time, and ends with the load and how many beacons fit.

    Returns `front_end` (its name), `stages` (name to share), `load` and `beacons`.
    Raises RuntimeError if the receiver's packets do not match what it was given.
    """
    # Collecting often packs the code together as it loads, and leaves the rest of a small heap whole.
    threshold = getattr(gc, "threshold", lambda *_: 0)
    before = threshold()
    threshold(_COLLECT_EVERY_BYTES)
    try:
        from receiver_fw.bench.scene import CARRIERS_HZ
        from receiver_fw.bench.timer import BLOCK_US, Timer

        timer = Timer()
    finally:
        threshold(before)

    beacons = len(CARRIERS_HZ)
    front_end = timer.front_end.__name__
    print("%s on %s, %s, %d beacons" % (sys.implementation.name, sys.platform, front_end, beacons))

    whole = timer.time_whole(beacons)
    stages = timer.time_stages(whole.per_s)
    for name, per_s in stages:
        print("  %-20s %6.2f%%" % (name, per_s / 1e4))
    print("output checked: %d bytes a second" % whole.bytes_per_s)
    print("slowest block %.1f ms of %d" % (whole.slowest_block / 1000, BLOCK_US // 1000))
    if hasattr(gc, "mem_alloc"):
        print("heap %d kB, collected in %.1f ms" % (whole.live_bytes // 1000, whole.collection / 1000))

    load = fitting_load = whole.per_s / 1e6
    fitting = beacons
    while fitting and fitting_load > _MOST_LOAD:
        fitting -= 1
        fitting_load = timer.time_whole(fitting).per_s / 1e6
    print("load %.1f%% with %d beacons; %d fit" % (100 * load, beacons, fitting))
    shares = {name: per_s / 1e6 for name, per_s in stages}
    return {"front_end": front_end, "stages": shares, "load": load, "beacons": fitting}
