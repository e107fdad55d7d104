"""What a positioning method returns."""

from dataclasses import dataclass, field

import numpy as np

from host_tools.features import Table


@dataclass(frozen=True)
class Track(Table):
    """Positions in the site frame, 10 a second or more, with no row where there is no fix."""

    position_m: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    sigma_m: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Horizontal RMS uncertainty."""
    attitude: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    """Unit quaternions, scalar first, from device to site; identity where a method has none."""
