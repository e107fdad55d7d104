"""What is wrong with a layout, and what to do about it."""

import itertools
from collections.abc import Iterator

import numpy as np

from beacon_fw.waveform import CARRIER_GRID_HZ, CARRIER_SPACING_HZ, DEFAULT_CARRIERS_HZ
from host_tools.simulation.coverage import FEWEST_IN_EARSHOT, Coverage
from host_tools.site import GOOD_BAND_HZ, Site

_AUDIBLE_BELOW_HZ, _PASSBAND_HZ = GOOD_BAND_HZ
_PILOT_TONE_HZ, _PILOT_REACH_HZ = 20_000, 200
_SAME_PLACE_M = 0.5
# Beacons count as in a line when their spread across it is under this share of their spread along it.
_THINNEST = 0.1
_NOTICEABLE_SHARE = 0.02


def carrier_warnings(site: Site) -> Iterator[str]:
    beacons = sorted(site.beacons, key=lambda beacon: beacon.frequency_hz)
    defaults = ", ".join(map(str, DEFAULT_CARRIERS_HZ[:3]))
    for low, high in itertools.pairwise(beacons):
        if (apart_hz := high.frequency_hz - low.frequency_hz) < CARRIER_SPACING_HZ:
            yield (
                f"The carriers of {low.name!r} and {high.name!r} are too close, {apart_hz:g} Hz apart: one's "
                f"pulses and Doppler shift land in the other's band. Keep {CARRIER_SPACING_HZ} Hz between "
                f"them ({defaults}...)."
            )
    for beacon in beacons:
        playing = f"{beacon.name!r} at {beacon.frequency_hz:g} Hz"
        if beacon.frequency_hz < _AUDIBLE_BELOW_HZ:
            yield f"{playing} can be heard by many people. Choose {_AUDIBLE_BELOW_HZ} Hz or more."
        elif abs(beacon.frequency_hz - _PILOT_TONE_HZ) < _PILOT_REACH_HZ:
            yield f"{playing} is near the pilot tone of public-address systems. Look with `tonetrail scan`."
        elif beacon.frequency_hz > _PASSBAND_HZ:
            yield f"{playing} is above many microphones' passband. Expect less range than is drawn."
        if beacon.pulses and beacon.frequency_hz % CARRIER_GRID_HZ:
            yield f"{playing} cannot be looped by a beacon board. Choose a multiple of {CARRIER_GRID_HZ} Hz."


def geometry_warnings(site: Site) -> Iterator[str]:
    unplaced = [repr(beacon.name) for beacon in site.beacons if not beacon.position]
    if unplaced:
        yield f"There is no position for {', '.join(unplaced)}. Measure each, or run `tonetrail survey`."
    placed = {beacon.name: np.array(beacon.position[:2]) for beacon in site.beacons if beacon.position}
    if len(site.beacons) < FEWEST_IN_EARSHOT:
        yield f"A steady fix needs {FEWEST_IN_EARSHOT} beacons; this site has {len(site.beacons)}. Add more."
    elif len(site.beacons) == FEWEST_IN_EARSHOT:
        yield "With three beacons, the wearer's body often hides one that is needed. Add a fourth, or more."
    for first, second in itertools.combinations(placed, 2):
        if np.linalg.norm(placed[first] - placed[second]) < _SAME_PLACE_M:
            yield f"{first!r} and {second!r} are in almost the same place, so count as one. Move one away."
    if len(placed) >= 3:
        points_m = np.array(list(placed.values()))
        along_m, across_m = np.linalg.svd(points_m - points_m.mean(0), compute_uv=False)
        if across_m <= _THINNEST * along_m:
            yield (
                "The beacons are nearly in a line, so places near it are poorly fixed, and the body hides "
                "them all at once. Move one or two to the other side of the floor."
            )


def earshot_warnings(site: Site, coverage: Coverage) -> Iterator[str]:
    if len(site.beacons) < FEWEST_IN_EARSHOT:
        return
    count = coverage.heard.sum(0)
    if (share := float(np.mean(~coverage.in_earshot))) >= _NOTICEABLE_SHARE:
        rows, columns = np.nonzero(count == count.min())
        places = coverage.x_m[columns] + 1j * coverage.y_m[rows]
        worst = places[np.argmin(np.abs(places - places.mean()))]
        yield (
            f"{share:.0%} of the floor is out of earshot, with fewer than {FEWEST_IN_EARSHOT} beacons heard; "
            f"near x = {worst.real:.1f}, y = {worst.imag:.1f} it is worst, with {count.min()}. "
            "Add a beacon there, or cover less floor."
        )
