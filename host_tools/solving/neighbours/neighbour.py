"""One listener's place."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Neighbour:
    """From the player at its first chirp: x is along the device's x axis, levelled; y is to its left."""

    x_m: float
    y_m: float
    chirps: int
    """How many of the player's chirps the answer rests on."""
    sigma_m: float | None = None
    """Horizontal RMS uncertainty, nearly all of it in the distance. The baseline has none."""
    bearing_sigma_deg: float | None = None
    mirror_m: tuple[float, float] | None = None
    """A second place that fits as well, as on the other side of a line gesture."""

    @property
    def distance_m(self) -> float:
        return math.hypot(self.x_m, self.y_m)

    @property
    def bearing_deg(self) -> float:
        return math.degrees(math.atan2(self.y_m, self.x_m))
