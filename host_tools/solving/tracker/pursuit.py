"""A bank of hypotheses on its way through the windows: wide while it searches, narrow once it is sure."""

from dataclasses import dataclass, replace

import numpy as np

from host_tools.solving import rotations
from host_tools.solving.tracker import association, constraints, inertial
from host_tools.solving.tracker.state import HEADING, VELOCITY, Bank, Model
from host_tools.solving.tracker.windows import Window
from host_tools.track import Track

# Hypotheses that are kept in each cell of the floor, while searching and once sure. Capping the cell
# keeps one place's many variants from crowding out the other places.
CELL_M, PER_CELL = 0.5, {False: 6, True: 4}
# A hypothesis is dropped when its log weight is this far behind the best.
BEHIND = {False: 16.0, True: 10.0}
MOST_FOLLOWING = 16
# Children that are drawn for each hypothesis, on average, and for the bank at the least.
DRAWS, FEWEST_DRAWS = 3, 24
# Linearising far from the truth makes a filter too sure of itself. This slack, added in each active
# window that the sound does not bear out, lets a near miss slide home.
SLACK_M, SLACK_RAD, SLACK_M_S = 0.03, 0.005, 0.0

# Levels of `Pursuit.support`.
SURE, PLAUSIBLE, HOPELESS = 0.25, 0.12, 0.04
# Ages, in windows of full activity.
YOUNGEST_SURE, YOUNGEST_HOPELESS, OLDEST_UNSURE = 10, 16, 60
# Hypotheses within this RMS distance agree.
GATHERED_M = 0.35


@dataclass(frozen=True)
class Step:
    window: Window
    corrected: Bank
    """At the window's start, having heard it."""
    transition: np.ndarray
    advanced: Bank
    """At its end."""
    parents: np.ndarray
    """For each hypothesis, the one in the step before that it came from."""


class Pursuit:
    def __init__(self, bank: Bank, fine: Model, random: np.random.Generator) -> None:
        self.bank, self._fine, self._random = bank, fine, random
        self._most = len(bank)
        self.age = 0.0
        self._unheard = (
            0.0 if bank.model.fine else 1.0
        )  # the share of `Bank.support` that is still its initial 0

    @property
    def confirmed(self) -> bool:
        return self.bank.model is self._fine

    @property
    def support(self) -> float:
        """The power that lately arrived as the best hypothesis predicted, summed over the beacons' shares.

        A wrong track can keep in step with one beacon, so the best one is left out.
        """
        shares = self.bank.weight @ self.bank.support
        return float(shares.sum() - shares.max() * (len(shares) > 1)) / max(1 - self._unheard, 0.3)

    @property
    def lost(self) -> bool:
        if self.confirmed:
            return self.support < HOPELESS
        return self.age > OLDEST_UNSURE or (self.age > YOUNGEST_HOPELESS and self.support < 2 * HOPELESS)

    @property
    def believable(self) -> bool:
        return self.support >= PLAUSIBLE and (self.confirmed or self.age >= YOUNGEST_SURE)

    def feed(self, window: Window) -> Step:
        if not self.confirmed and self.age >= YOUNGEST_SURE and self.support >= SURE:
            if scatter_m(self.bank) < GATHERED_M:
                self.bank = self.bank.under(self._fine)
        bank = constraints.apply(self.bank, window)
        hearing = association.Hearing(bank, window)
        favour = np.sqrt(bank.weight)
        draws = 1 + (favour * (max(FEWEST_DRAWS, DRAWS * len(bank)) - len(bank)) / favour.sum()).astype(int)
        children = self._select(hearing.children(draws, self._random))
        corrected = hearing.corrected(children)
        advanced, transition = inertial.advance(corrected, window)
        doubt = np.clip(1 - self.support / SURE, 0, 1) ** 2 if self.confirmed else 1
        slack = np.zeros(advanced.model.size)
        slack[:2], slack[VELOCITY], slack[HEADING] = SLACK_M**2, SLACK_M_S**2, SLACK_RAD**2
        advanced = advanced.loosened(slack * doubt * window.activity)
        self.age += window.activity
        self._unheard *= 1 - (1 - association.SUPPORT_MEMORY) * window.activity
        self.bank = advanced
        return Step(window, corrected, transition, advanced, children.parent)

    def _select(self, children: association.Children) -> association.Children:
        order = np.argsort(-children.log_weight)
        order = order[children.log_weight[order] > children.log_weight[order[0]] - BEHIND[self.confirmed]]
        cell = np.floor(self.bank.mean[children.parent[order], :2] / CELL_M) @ [1, 1e6]
        by_cell = np.argsort(cell, kind="stable")
        rank = np.empty(len(order), int)
        rank[by_cell] = np.arange(len(order)) - np.searchsorted(cell[by_cell], cell[by_cell])
        return children.take(order[rank < PER_CELL[self.confirmed]][: MOST_FOLLOWING if self.confirmed else self._most])


def scatter_m(bank: Bank) -> float:
    """Horizontal RMS uncertainty about the best hypothesis, counting the others."""
    apart_m2 = ((bank.mean[:, :2] - bank.mean[bank.best, :2]) ** 2).sum(1)
    return float(np.sqrt(bank.weight @ (apart_m2 + bank.variance[:, :2].sum(1))))


def rows(best: Bank, window: Window, sigma_m: float) -> Track:
    """A row for the window's middle and one for its end."""
    position_m, attitude = inertial.poses(best, window)
    t_s = window.start_s + window.length_s * np.array([0.5, 1])
    return Track(t_s, position_m[0], np.full(2, sigma_m), rotations.to_quaternion(attitude[0]))
