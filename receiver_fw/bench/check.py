"""Reads the receiver's packets, and holds them to the scene that it was given."""

import struct

from beacon_fw.waveform import PERIOD_SAMPLES, PULSE_START_SAMPLES, SAMPLE_RATE_HZ
from receiver_fw import protocol
from receiver_fw.bench.scene import CARRIERS_HZ, DELAYS_SAMPLES, DOPPLERS_HZ, STEP_SAMPLES
from receiver_fw.link_budget import FULL_LINK_BYTES_PER_S
from receiver_fw.timing import BLOCK_SAMPLES, TICK_RATE_HZ

_MOST_DOPPLER_ERROR_HZ = 2
_MOST_PULSE_ERROR_SAMPLES = 96
# Pulses shake the loop, and a first lock, a first arrival and a first step all take time.
_LEAST_SHARE = 0.4


class Check:
    """Counts what is right. It keeps no packet, so it can watch a run of any length."""

    def __init__(self, beacons: int) -> None:
        self.bytes = 0
        self._beacons = beacons
        self._delay_samples = 0
        self._records = [0] * 16
        self._phases = [0] * beacons
        self._pulses = [0] * beacons

    def read(self, packet: bytes) -> None:
        """Takes a packet that holds one whole frame, as they do at a large MTU."""
        self.bytes += len(packet)
        frame = packet[1 : -protocol.CRC_BYTES]
        at = protocol.HEADER_BYTES
        first_block = int.from_bytes(frame[3:6], "little")
        while at < len(frame):
            kind, block = frame[at] >> 4, first_block + (frame[at] & 15)
            start = at + protocol.RECORD_HEADER_BYTES
            at = start + frame[at + 1]
            self._records[kind] += 1
            if kind == protocol.CARRIERS:
                self._delay_samples = frame[start] * protocol.DELAY_UNIT_SAMPLES
            elif kind == protocol.PHASE:
                self._read_phases(frame[start], frame[start + 2 : at], frame[start + 1] & 15)
            elif kind == protocol.PULSES:
                self._read_pulses(frame[start], frame[start + 1 : at], block)

    def finish(self, blocks: int) -> None:
        """Raises RuntimeError with whatever is missing from a run of this length."""
        samples = blocks * BLOCK_SAMPLES
        records = self._records
        found = [
            ("IMU totals", records[protocol.IMU], blocks),
            ("steps", records[protocol.STEPS], samples // STEP_SAMPLES),
            ("arm swings", records[protocol.SWINGS], samples // STEP_SAMPLES // 2),
            ("baseband", records[protocol.BASEBAND], blocks if self._beacons else 0),
        ]
        for beacon in range(self._beacons):
            name = " at %d Hz" % CARRIERS_HZ[beacon]
            found.append(("Doppler" + name, self._phases[beacon], blocks // 2))
            found.append(("pulses" + name, self._pulses[beacon], samples // PERIOD_SAMPLES))
        faults = [name for name, count, expected in found if count < _LEAST_SHARE * expected]
        if self.bytes / samples * SAMPLE_RATE_HZ > FULL_LINK_BYTES_PER_S:
            faults.append("the link's budget")
        if faults:
            raise RuntimeError("the receiver's output is wrong: " + ", ".join(faults))

    def _named(self, mask: int) -> "list[int]":
        return [beacon for beacon in range(self._beacons) if mask >> beacon & 1]

    def _read_phases(self, mask: int, items: bytes, rows: int) -> None:
        for index, beacon in enumerate(self._named(mask)):
            top, lock_age = struct.unpack_from("<hB", items, index * (protocol.PHASE_BYTES + rows - 1) + 2)
            doppler_hz = (top >> protocol.PHASE_BITS - 16) * TICK_RATE_HZ / protocol.DOPPLER_UNITS_PER_TICK
            if lock_age and abs(doppler_hz - DOPPLERS_HZ[beacon]) < _MOST_DOPPLER_ERROR_HZ:
                self._phases[beacon] += 1

    def _read_pulses(self, mask: int, items: bytes, block: int) -> None:
        for index, beacon in enumerate(self._named(mask)):
            age = struct.unpack_from("<H", items, index * protocol.PULSE_BYTES)[0]
            arrival = block * BLOCK_SAMPLES - self._delay_samples - age
            late = (arrival - DELAYS_SAMPLES[beacon] - PULSE_START_SAMPLES[0]) % PERIOD_SAMPLES
            if min(late, PERIOD_SAMPLES - late) < _MOST_PULSE_ERROR_SAMPLES:
                self._pulses[beacon] += 1
