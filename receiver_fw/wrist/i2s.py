"""Opens an I2S port so that it never waits."""

import select

import machine

from receiver_fw.timing import SAMPLE_RATE_HZ


def open_port(pins: dict, mode: int, buffer_bytes: int) -> machine.I2S:
    """16-bit mono. Reads and writes return the bytes that they could move at once, which may be none."""
    port = machine.I2S(
        pins["i2s"],
        sck=machine.Pin(pins["sck"]),
        ws=machine.Pin(pins["ws"]),
        sd=machine.Pin(pins["sd"]),
        mode=mode,
        bits=16,
        format=machine.I2S.MONO,
        rate=SAMPLE_RATE_HZ,
        ibuf=buffer_bytes,
    )
    # One poll switches the port for good. Left as it is, it would wait holding the lock that BLE needs.
    poller = select.poll()
    poller.register(port, select.POLLIN if mode == machine.I2S.RX else select.POLLOUT)
    poller.poll(0)
    return port
