"""Decides, for each hypothesis and beacon, which peak is the direct path, if any, and corrects by it.

The decision is drawn by its odds, so that a bank of copies explores the alternatives, and each copy
is weighted by how well it foresaw the sound.
"""

from dataclasses import replace

import numpy as np

from host_tools.solving.tracker import inertial, peaks
from host_tools.solving.tracker.state import HEADING, Bank, diagonal
from host_tools.solving.tracker.windows import Window

# The chance that the direct path is too weak to be among the peaks: the body is in its way.
HIDDEN = 0.3
# Range rates over which a walker's echoes fall.
ECHO_SPAN_M_S = 1.0
# The chance that a direct path's phase jumped since it was last seen.
SLIP = 0.1
# Noise of a peak that holds half of its band's power.
RATE_SIGMA_M_S = 0.016
RANGE_SIGMA_M = 0.0012
# At rest every path has the same frequency, and only noise is left.
REST_RATE_SIGMA_M_S = 0.003
# A PLL hears one path at a time, so its share says less: count it as this much.
PLL_SHARE = 0.6
SHARE_POWER = 1.0
SUPPORT_MEMORY = 0.92

_UNUSED = 1e6
_NEW_PHASE_M2 = 0.05**2


def hear(bank: Bank, window: Window, random: np.random.Generator | None) -> Bank:
    """Without `random`, takes the likeliest choice."""
    model, count = bank.model, len(bank)
    if window.phase_broken:
        bank = bank.loosened(model.spread_out({"phase": _NEW_PHASE_M2}))
    prediction = inertial.predict(bank, window)
    found = peaks.find(window, prediction.cycles, model.wavelength_m)
    share = found.share * np.where(window.from_pll, PLL_SHARE, 1)[:, None]
    noise = _noise(bank, window, prediction, share)

    jacobian = prediction.jacobian.reshape(count, -1, model.size)
    cross = jacobian @ bank.covariance
    spread = cross @ jacobian.swapaxes(1, 2)
    residual, variance, slipped, evidence, agreement = _choose(
        spread, found, share, noise, model.wavelength_m, random
    )

    # A slipped phase starts afresh from this measurement.
    each, fresh = np.arange(model.count), slipped * _NEW_PHASE_M2
    phases = model.blocks["phase"].start + each
    cross[:, 2 * each + 1, phases] += fresh
    spread[:, 2 * each + 1, 2 * each + 1] += fresh
    diagonal(spread)[:] += variance
    gain = np.linalg.inv(spread) @ cross
    covariance = bank.covariance - cross.swapaxes(1, 2) @ gain
    covariance[:, phases, phases] += fresh
    covariance = (covariance + covariance.swapaxes(1, 2)) / 2

    support = bank.support + (1 - SUPPORT_MEMORY) * window.activity * (agreement - bank.support)
    bank = replace(bank, covariance=covariance, log_weight=bank.log_weight + evidence, support=support)
    return bank.corrected((residual[:, None] @ gain)[:, 0])


def _noise(bank: Bank, window: Window, prediction: inertial.Prediction, share: np.ndarray) -> np.ndarray:
    """Variances of each peak's rate and range: (2, hypotheses, beacons, peaks)."""
    assert window.motion is not None
    variance, speed_m_s = bank.variance, prediction.speed_m_s[:, None]
    weakness = (1.15 - share) / (0.65 * (share + 0.01)) * 0.5
    # What the linear model misses while direction is uncertain.
    angle_rad2 = variance[:, HEADING, None] + variance[:, :2].sum(1)[:, None] / 2 / prediction.range_m**2
    missed_m_s2 = ((speed_m_s * angle_rad2) ** 2 + inertial.bridge_error_m_s(window.motion) ** 2)[..., None]
    rate_m_s = np.minimum(RATE_SIGMA_M_S, REST_RATE_SIGMA_M_S + speed_m_s / 2)[..., None]
    return np.stack(
        [rate_m_s**2 * weakness + missed_m_s2, RANGE_SIGMA_M**2 * weakness + missed_m_s2 * 0.17**2]
    )


def _choose(
    spread: np.ndarray,
    found: peaks.Peaks,
    share: np.ndarray,
    noise: np.ndarray,
    wavelength_m: np.ndarray,
    random: np.random.Generator | None,
) -> tuple[np.ndarray, ...]:
    """Takes the beacons in turn, clearest first, since each choice narrows what the next can be."""
    count, beacons, kept = share.shape
    rows = np.arange(count)
    spread, expected = spread.copy(), np.zeros((count, 2 * beacons))
    residual, variance = np.zeros((count, 2 * beacons)), np.full((count, 2 * beacons), _UNUSED)
    slipped, agreement = np.zeros((count, beacons), bool), np.zeros((count, beacons))
    evidence = np.zeros(count)
    prior = share**SHARE_POWER * (ECHO_SPAN_M_S / np.sqrt(2 * np.pi))
    odds = np.full((count, 2 * kept + 1), HIDDEN)
    clearest = share[:, :, 0].mean(0)
    for beacon in np.argsort(-clearest)[: np.count_nonzero(clearest)]:
        rate, phase, wavelength = 2 * beacon, 2 * beacon + 1, wavelength_m[beacon]
        rate_off = found.rate_m_s[:, beacon] - expected[:, rate, None]
        rate_variance = spread[:, rate, rate, None] + noise[0, :, beacon]
        coupling = spread[:, rate, phase, None] / rate_variance
        phase_expected = expected[:, phase, None] + coupling * rate_off
        phase_off = (found.range_m[:, beacon] - phase_expected + wavelength / 2) % wavelength - wavelength / 2
        phase_variance = spread[:, phase, phase, None] - coupling * spread[:, rate, phase, None]
        phase_variance += noise[1, :, beacon]

        direct = prior[:, beacon] * np.exp(-0.5 * rate_off**2 / rate_variance) / np.sqrt(rate_variance)
        # Once the count of cycles is in doubt, carrying on is no better than starting afresh.
        carried = (1 - SLIP) * (phase_variance < (wavelength / 4) ** 2)
        in_step = (
            np.exp(-0.5 * phase_off**2 / phase_variance) * wavelength / np.sqrt(2 * np.pi * phase_variance)
        )
        odds[:, :kept], odds[:, kept:-1] = direct * carried * in_step, direct * (1 - carried)
        total = odds.cumsum(1)
        evidence += np.log(total[:, -1])
        choice = (
            odds.argmax(1) if random is None else (total < total[:, -1:] * random.random((count, 1))).sum(1)
        )

        near = np.exp(-0.5 * (rate_off / 0.04) ** 2) * np.cos(2 * np.pi * phase_off / wavelength)
        agreement[:, beacon] = (share[:, beacon] * near).sum(1)

        peak, heard = choice % kept, choice < 2 * kept
        slipped[:, beacon] = heard & (choice >= kept)
        residual[:, rate] = found.rate_m_s[rows, beacon, peak]
        residual[:, phase] = (phase_expected + phase_off)[rows, peak]
        variance[:, rate : phase + 1] = np.where(heard, noise[:, rows, beacon, peak], _UNUSED).T
        for row, used in ((rate, heard), (phase, choice < kept)):
            gain = spread[:, row] * (used / (spread[:, row, row] + variance[:, row]))[:, None]
            expected += gain * (residual[:, row] - expected[:, row])[:, None]
            spread -= gain[:, :, None] * spread[:, None, row]
    return residual, variance, slipped, evidence, agreement
