"""Holds candidate steps back until enough of them have kept a walk's rhythm."""

from receiver_fw.gait_swing import HalfSwing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# From a run to a slow stroll.
_SHORTEST_STEP_S = 0.3
_LONGEST_STEP_S = 0.95
# A step may take this many times longer or shorter than those before it.
_MOST_CHANGE = 1.45
# Handling a device, or a bump in the road, makes a few even beats but seldom this many.
_STEPS_TO_PROVE = 5
_NEVER_S = 10.0


class Rhythm:
    """Calls `report(age_s, half_swing)` for each step of a walk, oldest first."""

    def __init__(self, report: "Callable[[float, HalfSwing | None], None]") -> None:
        self._report = report
        self._last_age_s = _NEVER_S
        self._step_s = 0.0
        self._walking = False
        self._held: list[tuple[float, HalfSwing | None]] = []

    def age(self, dt: float) -> None:
        if self._last_age_s < _NEVER_S:
            self._last_age_s += dt

    def offer(self, age_s: float, half: "HalfSwing | None") -> None:
        interval_s = self._last_age_s - age_s
        step_s = self._step_s
        if interval_s < max(_SHORTEST_STEP_S, step_s * 0.6):
            return  # the same step, seen another way
        self._last_age_s = age_s
        if self._walking and interval_s < step_s * 2.5:
            if interval_s > step_s * 1.6:  # a turn or a gesture hid one
                interval_s *= 0.5
                self._report(age_s + interval_s, None)
            self._step_s = min(step_s + (interval_s - step_s) * 0.25, _LONGEST_STEP_S)
            self._report(age_s, half)
            return

        self._walking = False
        held = self._held
        if interval_s > _LONGEST_STEP_S:
            held.clear()
            self._step_s = 0.0
        elif len(held) > 1 and not step_s / _MOST_CHANGE < interval_s < step_s * _MOST_CHANGE:
            del held[:-1]
        if held:
            self._step_s += (interval_s - self._step_s) / len(held)
        held.append((interval_s, half))
        if len(held) == _STEPS_TO_PROVE:
            self._walking = True
            for index in range(len(held)):
                self._report(age_s + sum(later[0] for later in held[index + 1 :]), held[index][1])
            held.clear()
