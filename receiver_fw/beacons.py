"""From audio blocks to records: the front end, and then each beacon's phase, baseband and pulses."""

from array import array

from receiver_fw import protocol
from receiver_fw.baseband import BasebandCoder
from receiver_fw.frames import FrameWriter, put
from receiver_fw.link_budget import LinkPlan
from receiver_fw.pll import Pll
from receiver_fw.pulses import PulseFinder
from receiver_fw.timing import BLOCK_TICKS

# What is left at each level of shedding: baseband, pulses, beacons.
_SHEDDING = ((True, True, 8), (False, True, 8), (False, False, 8), (False, False, 4), (False, False, 2))
MAX_SHED_LEVEL = len(_SHEDDING) - 1

_ROWS_A_BLOCK = BLOCK_TICKS // protocol.ROW_TICKS
_FIRST_CHOICE_BLOCKS = 8  # long enough to tell loud from silent
_CHOICE_BLOCKS = 48  # 1.5 s: the host needs baseband in unbroken stretches
_LOYALTY = 6 * 16  # 4.5 dB by which a beacon must beat a chosen one, in the units of `Pll.merit`


def pick_front_end() -> type:
    try:
        from receiver_fw.bank_ulab import UlabBank

        return UlabBank
    except (ImportError, AttributeError):  # no ulab, or one built without complex numbers
        from receiver_fw.bank_viper import ViperBank

        return ViperBank


class Beacons:
    def __init__(
        self, carriers_hz: "list[int]", writer: FrameWriter, plan: LinkPlan, front_end: type
    ) -> None:
        self.bank = front_end(carriers_hz)
        self._writer = writer
        self._plls = [Pll(hz) for hz in carriers_hz]
        self._finders = [PulseFinder() for _ in carriers_hz]
        self._coders = [BasebandCoder() for _ in carriers_hz]
        self._derotated = array("H", bytes(4 * BLOCK_TICKS))
        self._count = len(carriers_hz)
        # Bit masks of beacons: those followed, those whose baseband is sent, those whose coder is primed.
        self._followed = self._chosen = self._primed = 0
        self._unsent_rows = 0
        self._blocks_to_choice = _FIRST_CHOICE_BLOCKS
        self._heard = False
        self.configure(plan, 0)

    def configure(self, plan: LinkPlan, shed_level: int) -> None:
        self._plan = plan
        baseband, self._pulses, self._most_followed = _SHEDDING[shed_level]
        self._most_chosen = plan.basebands if baseband else 0
        self._choose()

    def process(self, block: bytes) -> None:
        bank, writer, derotated = self.bank, self._writer, self._derotated
        bank.process(block, self._followed)
        for beacon in range(self._count):
            if not self._followed >> beacon & 1:
                continue
            start, shift = 2 * BLOCK_TICKS * beacon, bank.shifts[beacon]
            pll, finder = self._plls[beacon], self._finders[beacon]
            pll.process(bank.iq, start, shift, finder.blanked, derotated)
            if self._pulses:
                finder.process(derotated, pll.amplitude, pll.gained_samples())
            if self._chosen >> beacon & 1:
                self._coders[beacon].take(bank.iq, start, shift)
                if self._primed >> beacon & 1:
                    at = writer.add(protocol.BASEBAND, protocol.BASEBAND_BYTES, beacon)
                    self._coders[beacon].write(writer.frame, at)
        self._primed = self._chosen

        self._unsent_rows += _ROWS_A_BLOCK
        if self._unsent_rows >= self._plan.row_step * self._plan.rows:
            self.flush()
        elif self._a_pulse_cannot_wait():
            self._send_pulses()
        self._blocks_to_choice -= 1
        if not self._blocks_to_choice:
            self._blocks_to_choice = _CHOICE_BLOCKS
            self._heard = True
            self._choose()

    def interrupt(self, lost_blocks: int) -> None:
        """The next block does not follow the last."""
        self.flush()
        self.bank.skip(lost_blocks)
        self._primed = 0
        for beacon in range(self._count):
            self._plls[beacon].unlock()
            self._finders[beacon].restart()

    def flush(self) -> None:
        """Sends the phase and the arrivals that have gathered."""
        writer, step = self._writer, self._plan.row_step
        rows = min(self._plan.rows, (self._unsent_rows + step - 1) // step)
        self._unsent_rows = 0
        for beacon in range(self._count):
            if rows and self._followed >> beacon & 1:
                at = writer.add(protocol.PHASE, protocol.PHASE_BYTES + rows - 1, beacon, step << 4 | rows)
                self._plls[beacon].write(writer.frame, at, step, rows)
        self._send_pulses()

    def _a_pulse_cannot_wait(self) -> bool:
        for finder in self._finders:  # `any` would allocate a generator
            if finder.strength and finder.is_due():
                return True
        return False

    def _send_pulses(self) -> None:
        for beacon in range(self._count):
            finder = self._finders[beacon]
            if finder.strength and self._plls[beacon].familiar_blocks:
                at = self._writer.add(protocol.PULSES, protocol.PULSE_BYTES, beacon)
                put(self._writer.frame, at, finder.age_samples | finder.strength << 16, protocol.PULSE_BYTES)
            finder.strength = 0

    def _choose(self) -> None:
        followed = self._best(self._most_followed, self._followed)
        if followed & ~self._followed:
            self.flush()  # a newcomer has no rows for the time that has gathered
        self._followed = followed
        everyone_fits = self._most_chosen == self._count
        self._chosen = self._best(self._most_chosen, self._chosen) if self._heard or everyone_fits else 0
        for beacon in range(self._count):
            if not followed >> beacon & 1:
                self._plls[beacon].unlock()
            if not (self._pulses and followed >> beacon & 1):
                self._finders[beacon].restart()

    def _best(self, wanted: int, incumbents: int) -> int:
        if wanted >= self._count:
            return (1 << self._count) - 1
        best = 0
        for _ in range(wanted):
            winner, highest = 0, -1
            for beacon in range(self._count):
                merit = self._plls[beacon].merit + (_LOYALTY if incumbents >> beacon & 1 else 0)
                if merit > highest and not best >> beacon & 1:
                    winner, highest = beacon, merit
            best |= 1 << winner
        return best
