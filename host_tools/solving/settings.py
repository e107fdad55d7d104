"""What the published methods must be told, since they do not measure it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Settings:
    stride_m: float = 0.7
    """From one step to the next."""
    height_difference_m: float = 0.0
    """How far the speakers are above the device, on average."""
    start_m: tuple[float, float] | None = None
    """A known first place, in place of Swadloon's fix."""
    bias: np.ndarray | None = None
    """(points, 2): earlier fixes in this site and their surveyed places, each as x + iy."""
