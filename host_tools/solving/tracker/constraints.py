"""What a body says about itself: it rests, and its wrist keeps about one height."""

from dataclasses import replace

import numpy as np

from host_tools.solving.tracker.state import HEIGHT, VELOCITY, Bank, diagonal
from host_tools.solving.tracker.windows import Window

# A standing person sways this fast, and turns this fast.
SWAY_M_S = 0.008
SWAY_RAD_S = 0.015
# How far one window's height may stray from the level. It is wide because windows repeat each other.
HEIGHT_SIGMA_M = 0.4
# With the arm hanging straight, the wrist is at the same height in every stride.
HANGING_SIGMA_M = 0.4
# Beyond this many sigma a constraint does not hold: the wearer glides, or has sat down.
_GATE = 4.0


def apply(bank: Bank, window: Window) -> Bank:
    model = bank.model
    height = np.zeros((1, model.size))
    height[0, HEIGHT], height[0, model.blocks["level"]] = 1, -1
    bank = observe(
        bank, height, -bank.mean @ height.T, HANGING_SIGMA_M if window.arm_vertical else HEIGHT_SIGMA_M
    )
    if window.at_rest:
        assert window.motion is not None
        rows = np.eye(model.size)[np.r_[VELOCITY, model.blocks["rate_bias"]]]
        residual = np.r_[0, 0, 0, window.motion.rate_rad_s] - bank.mean @ rows.T
        bank = observe(bank, rows, residual, np.repeat([SWAY_M_S, SWAY_RAD_S], 3))
    return bank


def observe(bank: Bank, jacobian: np.ndarray, residual: np.ndarray, sigma: np.ndarray | float) -> Bank:
    """A Kalman update that is skipped, at a fixed cost in weight, by hypotheses that it does not fit."""
    cross = jacobian @ bank.covariance
    spread = cross @ jacobian.swapaxes(-1, -2)
    diagonal(spread)[:] += np.square(sigma)
    inverse = np.linalg.inv(spread)
    surprise = (residual[:, None] @ inverse @ residual[..., None])[:, 0, 0]
    limit = _GATE**2 + residual.shape[1]
    gain = inverse @ cross * (surprise < limit)[:, None, None]
    covariance = bank.covariance - cross.swapaxes(1, 2) @ gain
    bank = replace(bank, covariance=covariance, log_weight=bank.log_weight - np.minimum(surprise, limit) / 2)
    return bank.corrected((residual[:, None] @ gain)[:, 0])
