"""A site: its beacons and its air. `recordings.site_file` reads and writes it."""

import math
from dataclasses import dataclass

Point = tuple[float, float, float]

DEFAULT_TEMPERATURE_C = 20.0
TEMPERATURES_C = (-40, 60)
CARRIERS_HZ = (1000, 23_500)
"""Lower is surely a slip, such as kilohertz. Higher, the pulses' sidebands would fold over 24 kHz."""
GOOD_BAND_HZ = (17_000, 20_000)
"""Many adults hear what is below it, and the microphones' passband ends at its top."""


def sound_speed_m_s(temperature_c: float = DEFAULT_TEMPERATURE_C) -> float:
    return 331.3 * math.sqrt(1 + temperature_c / 273.15)


@dataclass(frozen=True)
class Beacon:
    name: str
    frequency_hz: float
    position: Point | None = None
    """Metres in the site frame (right-handed, z up); None until measured or surveyed."""
    pulses: bool = True
    position_sigma_m: float | None = None
    """RMS uncertainty of a surveyed position; None for one measured with a tape."""


@dataclass(frozen=True)
class Site:
    beacons: tuple[Beacon, ...]
    temperature_c: float = DEFAULT_TEMPERATURE_C

    @property
    def sound_speed_m_s(self) -> float:
        return sound_speed_m_s(self.temperature_c)
