"""Decides, for each beacon, which peak is the direct path, if any, and corrects a hypothesis by it.

The decisions are drawn by their odds, so one hypothesis has several children, each weighted by how
well it foresaw the sound.
"""

from dataclasses import dataclass, replace

import numpy as np

from host_tools.solving.tracker import inertial, peaks
from host_tools.solving.tracker.grid import WINDOW_S
from host_tools.solving.tracker.state import HEADING, Bank, diagonal
from host_tools.solving.tracker.windows import Window

# The odds that a peak is the direct path rise as this power of its share, and are even at this share.
ODDS_POWER, EVEN_SHARE = 2.5, 0.32
# Range rates over which a strong echo may fall.
ECHO_SPAN_M_S = 0.8
NORMAL = 0.5
# The chance that a direct path's phase jumped since it was last seen.
SLIP = 0.1
# A peak's noise when it holds all of its band's power, and what is added when it holds none.
RATE_SIGMA_M_S = (0.015, 0.018)
RANGE_SIGMA_M = (0.0007, 0.0022)
# Far from a beacon, the floor's and the ceiling's echoes merge with the direct path. They add this
# noise in full from about this range.
GRAZING_M_S, GRAZING_M, GRAZING_RANGE_M = 0.025, 0.002, 9.0
# At rest every path has the same frequency, and only noise is left.
REST_RATE_SIGMA_M_S = 0.003
# A PLL hears one path at a time, so its share says less: count it as this much.
PLL_SHARE = 0.6
SUPPORT_MEMORY = 0.92
SUPPORT_RATE_M_S = 0.05

_UNUSED = 1e6
_NEW_PHASE_M2 = 0.05**2
_NONE = 2 * peaks.KEPT


@dataclass(frozen=True)
class Children:
    """Measurements come in pairs, one a beacon: range rate, then range."""

    parent: np.ndarray
    choice: np.ndarray
    """(children, beacons): a peak in step with the last; `KEPT` more for one that slipped; or `_NONE`."""
    residual: np.ndarray
    variance: np.ndarray
    agreement: np.ndarray
    """(children, beacons): the share of the power that arrived as predicted, phase and all."""
    log_weight: np.ndarray

    def take(self, which: np.ndarray) -> "Children":
        return Children(*(array[which] for array in vars(self).values()))


class Hearing:
    """One window's sound, set against what each hypothesis of a bank predicted."""

    def __init__(self, bank: Bank, window: Window) -> None:
        model = bank.model
        if window.phase_broken:
            bank = bank.loosened(model.spread_out({"phase": _NEW_PHASE_M2}))
        self._bank, self._window = bank, window
        prediction = inertial.predict(bank, window)
        found = peaks.find(peaks.without(window.iq, prediction.cycles))
        wavelength_m = model.wavelength_m[:, None]
        share = found.share * np.where(window.from_pll, PLL_SHARE, 1)[:, None]
        odds = (share / EVEN_SHARE) ** ODDS_POWER * ((1.15 - EVEN_SHARE) / (1.15 - share))
        self._log_weight = bank.log_weight - NORMAL * np.log1p(odds.sum(2)).sum(1)
        # (beacons, quantities, peaks, hypotheses): NumPy is quickest with the long axis last.
        self._peaks = np.array([
            found.frequency_hz * (-window.direction * wavelength_m),
            found.cycles * -wavelength_m,
            *_noise(bank, window, prediction, share),
            odds * (ECHO_SPAN_M_S / np.sqrt(2 * np.pi)),
            share,
        ]).transpose(2, 0, 3, 1)  # fmt: skip
        clearest = share[:, :, 0].sum(0)
        self._order = np.argsort(-clearest)[: np.count_nonzero(clearest)].tolist()

        jacobian = prediction.jacobian.reshape(len(bank), -1, model.size)
        self._cross = jacobian @ bank.covariance
        self._spread = self._cross @ jacobian.swapaxes(1, 2)

    def children(self, draws: np.ndarray, random: np.random.Generator) -> Children:
        """The distinct outcomes of so many draws for each hypothesis.

        Beacons take turns, clearest first, since each choice narrows what the next can be.
        """
        parent = np.repeat(np.arange(len(draws)), draws)
        count, beacons = len(parent), self._bank.model.count
        each, found = np.arange(count), self._peaks[..., parent]
        spread = self._spread.transpose(1, 2, 0)[..., parent]
        expected, residual = np.zeros((2, 2 * beacons, count))
        variance = np.full((2 * beacons, count), _UNUSED)
        choices, agreement = np.full((beacons, count), _NONE), np.zeros((beacons, count))
        likelihood, odds, luck = 1 / draws[parent], np.ones((_NONE + 1, count)), random.random((beacons, count))
        for beacon in self._order:
            rate, phase, wavelength = 2 * beacon, 2 * beacon + 1, self._bank.model.wavelength_m[beacon]
            peak_rate, peak_range, rate_noise, phase_noise, prior, share = found[beacon]
            rate_off, rate_variance = peak_rate - expected[rate], spread[rate, rate] + rate_noise
            coupling = spread[rate, phase] / rate_variance
            phase_off = (peak_range - expected[phase] - coupling * rate_off) / wavelength
            whole = np.rint(phase_off)
            phase_off -= whole
            peak_range -= whole * wavelength
            phase_variance = (spread[phase, phase] - coupling * spread[rate, phase] + phase_noise) / wavelength**2

            rate_off *= rate_off
            direct = prior * np.exp(-0.5 * rate_off / rate_variance) / np.sqrt(rate_variance)
            # Once the count of cycles is in doubt, carrying on is no better than starting afresh.
            carried = direct * ((phase_variance < 0.3**2) * (1 - SLIP))
            odds[: peaks.KEPT] = carried * np.exp(-0.5 * phase_off**2 / phase_variance) / np.sqrt(2 * np.pi * phase_variance)
            odds[peaks.KEPT : _NONE] = direct - carried
            total = odds.cumsum(0)
            likelihood *= total[-1]
            choices[beacon] = choice = (total < total[-1] * luck[beacon]).sum(0)
            near = np.exp(rate_off * (-0.5 / SUPPORT_RATE_M_S**2)) * np.cos(2 * np.pi * phase_off.astype(np.float32))
            agreement[beacon] = (share * near).sum(0)

            picked, heard = found[beacon, :4][:, choice % peaks.KEPT, each], choice < _NONE
            residual[rate : phase + 1] = picked[:2]
            variance[rate : phase + 1] = np.where(heard, picked[2:], _UNUSED)
            if beacon != self._order[-1]:
                for row, used in ((rate, heard), (phase, choice < peaks.KEPT)):
                    gain = spread[row] * (used / (spread[row, row] + variance[row]))
                    expected += gain * (residual[row] - expected[row])
                    spread -= gain[:, None] * spread[row]

        code = parent + len(draws) * (float(_NONE + 1) ** np.arange(beacons) @ choices)
        _, first, same = np.unique(code, return_index=True, return_inverse=True)
        log_weight = self._log_weight[parent[first]] + np.log(np.bincount(same, likelihood))
        return Children(parent[first], *(part.T[first] for part in (choices, residual, variance, agreement)), log_weight)

    def corrected(self, children: Children) -> Bank:
        bank = self._bank.take(children.parent)
        cross, spread = self._cross[children.parent], self._spread[children.parent]
        # A slipped phase starts afresh from this measurement.
        fresh = (children.choice // peaks.KEPT == 1) * _NEW_PHASE_M2
        phases = bank.model.blocks["phase"]
        diagonal(cross[:, 1::2, phases])[:] += fresh
        diagonal(spread)[:, 1::2] += fresh
        diagonal(bank.covariance)[:, phases] += fresh
        diagonal(spread)[:] += children.variance
        whitening = np.linalg.inv(np.linalg.cholesky(spread))
        root = whitening @ cross
        bank.covariance[:] -= root.swapaxes(1, 2) @ root
        bank.support[:] += (1 - SUPPORT_MEMORY) * self._window.activity * (children.agreement - bank.support)
        bank = replace(bank, log_weight=children.log_weight - children.log_weight.max())
        return bank.corrected(((whitening @ children.residual[..., None]).swapaxes(1, 2) @ root)[:, 0])


def _noise(
    bank: Bank, window: Window, prediction: inertial.Prediction, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Variances of each peak's range rate and range."""
    assert window.motion is not None
    variance, speed_m_s, range_m2 = bank.variance, prediction.speed_m_s[:, None], prediction.range_m**2
    weakness = (1 - share) ** 2
    grazing = (range_m2**2 / (range_m2**2 + GRAZING_RANGE_M**4))[..., None] * np.minimum(1, 0.1 + 2 * (1 - share))
    # What the linear model misses while direction is uncertain.
    angle_rad2 = variance[:, HEADING, None] + variance[:, :2].sum(1)[:, None] / 2 / range_m2
    missed_m_s2 = ((speed_m_s * angle_rad2) ** 2 + inertial.bridge_error_m_s(window.motion) ** 2)[..., None]
    moving = np.minimum(1, (REST_RATE_SIGMA_M_S + speed_m_s / 2) / RATE_SIGMA_M_S[0])[..., None]
    rate_m_s2 = ((RATE_SIGMA_M_S[0] + RATE_SIGMA_M_S[1] * weakness) ** 2 + GRAZING_M_S**2 * grazing) * moving**2
    range_m2 = (RANGE_SIGMA_M[0] + RANGE_SIGMA_M[1] * weakness) ** 2 + GRAZING_M**2 * grazing
    return rate_m_s2 + missed_m_s2, range_m2 + missed_m_s2 * (WINDOW_S / 2) ** 2
