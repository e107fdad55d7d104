"""Seeded random scenes, in families that each try one thing."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from beacon_fw.waveform import DEFAULT_CARRIERS_HZ
from host_tools.errors import TonetrailError
from host_tools.simulation.imu import uncalibrated
from host_tools.simulation.motion import HeldAhead, Motion, Shake, SwingingArm
from host_tools.simulation.room import BEACON_TO_WALL_M, Room, Walls, beacon_positions, room_around
from host_tools.simulation.route import Route, Waypoint, criss_cross, loops
from host_tools.simulation.scene import NOMINAL_LEVEL_DBFS, NOMINAL_NOISE_DBFS, Scene, Speaker
from host_tools.site import Beacon, Point, Site

Rng = np.random.Generator

SHORTEST_S = 5.0
LONGEST_S = 43200.0  # a 16-bit WAV file is full after 12.4 hours
_TAPE_ERROR_M = 0.01
_THERMOMETER_ERROR_C = 1.0
_CRYSTAL_PPM = 15.0
_CHEAP_PLAYER_PPM = 370.0
_HALL_HEIGHT_M = 3.5
_FIRST_REST_S, _LAST_REST_S = 2.4, 1.4


def _point(values: Sequence[float] | np.ndarray) -> Point:
    x, y, z = (round(float(value), 3) for value in values)
    return x, y, z


def _site(rng: Rng, positions: Sequence, carriers_hz: Sequence[float], pulses: bool = True) -> Site:
    beacons = (
        Beacon(f"b{index + 1}", carriers_hz[index], _point(position), pulses)
        for index, position in enumerate(positions)
    )
    return Site(tuple(beacons), float(rng.integers(18, 28)))


def _surfaces(rng: Rng, room: Room) -> Room:
    """Hard surfaces; a tall hall has a softer finish, or nobody could talk in it."""
    if room.size_m[2] >= _HALL_HEIGHT_M:
        return replace(room, mirrored=rng.uniform(0.53, 0.66), scattered=rng.uniform(0.11, 0.18))
    return replace(room, mirrored=rng.uniform(0.66, 0.76), scattered=rng.uniform(0.2, 0.27))


def _scene(rng: Rng, site: Site, room: Room, motion: Motion, aims: Sequence | None = None) -> Scene:
    """Adds all that the site file does not know."""
    speakers = []
    for index, (beacon, believed_m) in enumerate(zip(site.beacons, beacon_positions(site), strict=True)):
        aim = (room.aim_from(believed_m) if aims is None else aims[index]) + rng.normal(0, 0.1, 3)
        speakers.append(
            Speaker(
                beacon.name,
                beacon.frequency_hz,
                believed_m + rng.normal(0, _TAPE_ERROR_M, 3),
                aim / np.linalg.norm(aim),
                beacon.pulses,
                level_dbfs=NOMINAL_LEVEL_DBFS + rng.uniform(-3, 3),
                clock_ppm=rng.normal(0, _CRYSTAL_PPM),
                clock_swing_ppm=rng.uniform(0, 0.3),
                clock_start_s=rng.uniform(0, 1),
            )
        )
    return Scene(
        int(rng.integers(2**32)),
        site,
        _surfaces(rng, room),
        tuple(speakers),
        motion,
        uncalibrated(rng),
        temperature_c=site.temperature_c + rng.normal(0, _THERMOMETER_ERROR_C),
        humidity_percent=rng.uniform(35, 60),
        noise_dbfs=NOMINAL_NOISE_DBFS + rng.uniform(0, 1),
    )


def _unplaced(scene: Scene, answers: dict) -> Scene:
    beacons = tuple(replace(beacon, position=None) for beacon in scene.site.beacons)
    return replace(scene, site=replace(scene.site, beacons=beacons), answers=answers)


def _resting(waypoints: list[Waypoint], first_s: float = _FIRST_REST_S) -> list[Waypoint]:
    first, *middle, last = waypoints
    return [replace(first, pause_s=first_s), *middle, replace(last, pause_s=_LAST_REST_S)]


def _lasting(route: Route, seconds: float) -> Route:
    route.duration_s = seconds
    route.steps_s = route.steps_s[route.steps_s <= seconds]
    return route


def _pace(rng: Rng) -> tuple[float, float]:
    """Speed and steps a second."""
    steps_per_s = rng.uniform(1.6, 2.0)
    return steps_per_s * rng.uniform(0.55, 0.72), steps_per_s


def _swinging_walk(rng: Rng, room: Room, seconds: float) -> Motion:
    speed_m_s, steps_per_s = _pace(rng)
    length_m = speed_m_s * (seconds - _FIRST_REST_S - _LAST_REST_S)
    waypoints = criss_cross(rng, room, length_m, pause_chance=0.12)
    route = _lasting(Route(rng, _resting(waypoints), speed_m_s, steps_per_s), seconds)
    return SwingingArm(rng, route, left=rng.random() < 0.65, floor_m=room.low_m[2])


def _lively_walk(rng: Rng, room: Room, seconds: float) -> Motion:
    steps_per_s = rng.uniform(1.45, 1.95)
    speed_m_s = steps_per_s * rng.uniform(0.45, 0.62)
    skip_s = _FIRST_REST_S + rng.uniform(1, 2) if rng.random() < 0.7 else 1.0
    length_m = speed_m_s * (seconds + 4)
    waypoints = loops(rng, room, length_m) if rng.random() < 0.6 else criss_cross(rng, room, length_m, 0.2)
    route = _lasting(Route(rng, _resting(waypoints), speed_m_s, steps_per_s, skip_s=skip_s), seconds)
    return SwingingArm(rng, route, left=rng.random() < 0.65, lively=True, floor_m=room.low_m[2])


def _random_room(rng: Rng, beacons: int) -> tuple[Site, Room]:
    """Beacons high on the walls: corners first, then the middles."""
    size = rng.uniform([8.2, 6.0, 2.8], [11.5, 8.0, 3.3])
    places = np.array([(0, 0), (1, 1), (1, 0), (0, 1), (0.5, 0), (0.5, 1), (0, 0.5), (1, 0.5)])[:beacons]
    xy = BEACON_TO_WALL_M + places * (size[:2] - 2 * BEACON_TO_WALL_M)
    positions = np.column_stack([xy, rng.uniform(1.7, 2.7, beacons)])
    return _site(rng, list(positions), DEFAULT_CARRIERS_HZ), Room((0, 0, 0), _point(size))


def _room(rng: Rng, site: Site, room: Room, seconds: float = 25.0) -> Scene:
    return _scene(rng, site, room, _swinging_walk(rng, room, seconds))


def _lively(rng: Rng, site: Site, room: Room, seconds: float = 25.0) -> Scene:
    return _scene(rng, site, room, _lively_walk(rng, room, seconds))


def _faults(rng: Rng, site: Site, room: Room, seconds: float = 26.0) -> Scene:
    scene = _room(rng, site, room, seconds)
    off_s = rng.uniform(0.25, 0.5) * seconds
    faults: list[dict] = [
        {"silent_s": (off_s, off_s + rng.uniform(2, 5))},
        {"silent_s": (rng.uniform(0.3, 0.65) * seconds, math.inf)},
        {"clock_ppm": _CHEAP_PLAYER_PPM},
    ]
    speakers = list(scene.speakers)
    for index, fault in zip(rng.permutation(len(speakers)), faults, strict=False):
        speakers[index] = replace(speakers[index], **fault)
    # Inside some beacon's band, where it looks like a Doppler shift.
    foreign_hz = speakers[rng.integers(len(speakers))].frequency_hz + rng.choice([-1, 1]) * rng.uniform(
        40, 240
    )
    place_m = np.array([*rng.uniform(room.low_m[:2], room.high_m[:2]), room.high_m[2] - 0.1])
    foreign = Speaker("foreign", foreign_hz, place_m, np.array([0, 0, -1.0]), False, NOMINAL_LEVEL_DBFS - 8)
    # A bad day all round: the barest walls, and more noise.
    room = replace(scene.room, mirrored=0.77, scattered=0.27)
    noise_dbfs = scene.noise_dbfs + 4
    return replace(scene, room=room, speakers=(*speakers, foreign), noise_dbfs=noise_dbfs, clatter_per_s=1.0)


def _survey(rng: Rng, site: Site, room: Room, seconds: float | None = None) -> Scene:
    if seconds is None:
        route = Route(rng, _resting(criss_cross(rng, room, 52.0, pause_chance=0)), *_pace(rng))
        scene = _scene(
            rng, site, room, SwingingArm(rng, route, left=rng.random() < 0.65, floor_m=room.low_m[2])
        )
    else:
        scene = _room(rng, site, room, seconds)
    return _unplaced(scene, {s.name: s.position_m.round(4).tolist() for s in scene.speakers})


def _sit(rng: Rng, site: Site, room: Room, seconds: float = 210.0) -> Scene:
    speed_m_s, steps_per_s = _pace(rng)
    walking_s = min(26.0, seconds / 2)
    waypoints = criss_cross(rng, room, speed_m_s * walking_s, pause_chance=0)
    if len(waypoints) == 2:
        waypoints.append(waypoints[0])
    chair = len(waypoints) // 2
    sitting_s = max(seconds - walking_s - _FIRST_REST_S - _LAST_REST_S, 1.0)
    waypoints[chair] = replace(waypoints[chair], pause_s=sitting_s, seated=True)
    route = _lasting(Route(rng, _resting(waypoints), speed_m_s, steps_per_s), seconds)
    return _scene(rng, site, room, SwingingArm(rng, route, left=rng.random() < 0.65, floor_m=room.low_m[2]))


def _garage(rng: Rng) -> Scene:
    """Three plain tones some 20 m apart, as in SwingLoc's trial."""
    positions = np.array([(5, 1, 1.5), (25, 1, 1.5), (15, 17, 1.5)]) + rng.uniform(-1, 1, (3, 3)) * [
        1,
        0.4,
        0.1,
    ]
    site = _site(rng, list(positions), (17900, 19200, 20500), pulses=False)
    motion = _swinging_walk(rng, Room((6, 2, 0), (24, 13, 3)), 33.0)
    return _scene(rng, site, Room((0, 0, 0), (30, 18, round(rng.uniform(2.7, 3.3), 2))), motion)


def _hall_scene(rng: Rng, motion: Motion) -> Scene:
    """Swadloon's layout: four plain tones along a wall, and one at each end."""
    places = [(0, -3), (6, 0), (12, 0), (18, 0), (24, 0), (30, -3)]
    site = _site(rng, [(x, y, 1.6) for x, y in places], range(17000, 20000, 500), pulses=False)
    room = Room(_point(rng.uniform([-4, -13, 0], [-1, -9, 0])), _point(rng.uniform([31, 0.3, 4], [34, 2, 6])))
    return _scene(rng, site, room, motion, [(1, 0, 0), *[(0, -1, 0)] * 4, (-1, 0, 0)])


def _hall(rng: Rng) -> Scene:
    """51 m, up and down the hall in three lanes."""
    lanes = rng.permutation([-6.0, -4.5, -3.0]) + rng.uniform(-0.3, 0.3, 3)
    ends = [6, 24, 24, 9, 9, 24] if rng.random() < 0.5 else [24, 6, 6, 21, 21, 6]
    waypoints = [Waypoint(x, lanes[index // 2]) for index, x in enumerate(ends)]
    route = Route(rng, _resting(waypoints), rng.uniform(1.2, 1.45), rng.uniform(1.75, 2.0))
    return _hall_scene(rng, HeldAhead(rng, route, rng.uniform(1.0, 1.25)))


def _hall_shake(rng: Rng) -> Scene:
    place_m = rng.uniform([5, -6.5, 1.0], [25, -2.5, 1.25])
    return _hall_scene(rng, Shake(rng, place_m, rng.uniform(-np.pi, np.pi)))


def _one_speaker(
    rng: Rng, place_m: np.ndarray, room: Room, motion: Motion, aim: np.ndarray, pulses: bool
) -> Scene:
    site = Site((Beacon("speaker", 19000, _point(place_m), pulses),), float(rng.integers(18, 28)))
    scene = _scene(rng, site, room, motion, [aim / np.linalg.norm(aim)])
    if rng.random() < 0.3:
        return replace(scene, speakers=(replace(scene.speakers[0], clock_ppm=_CHEAP_PLAYER_PPM),))
    return scene


def _seen_from(scene: Scene, t_s: float) -> complex:
    """The one speaker, from the device, in the site's x + iy."""
    x, y, _ = scene.speakers[0].position_m - scene.motion.pose(np.array([t_s])).position_m[0]
    return complex(x, y)


def _far_tone(rng: Rng) -> Scene:
    distance_m = rng.uniform(8, 32)
    room = Room(_point(rng.uniform([-6, -12, 0], [-3, -5, 0])), _point(rng.uniform([34, 5, 4], [40, 12, 7])))
    # The speaker is never straight behind the user, who could not shake the device at it.
    motion = Shake(rng, np.array([0, 0, 1.1]), rng.uniform(-2.3, 2.3))
    place_m = np.array([distance_m, 0, rng.uniform(1.0, 1.7)])
    scene = _one_speaker(rng, place_m, room, motion, np.array([-1.0, 0, 0]), pulses=False)
    x_axis = complex(*motion.pose(np.zeros(1)).rotation[0, :2, 0])
    bearing_deg = math.degrees(cmath.phase(_seen_from(scene, 0) / x_axis))
    return _unplaced(scene, {"speaker": {"bearing_deg": bearing_deg}})


def _pass_by(rng: Rng, then_away: bool = False) -> Scene:
    """6 m along x with the device held, in steps of about 0.7 m, as in WalkieLokie's trial."""
    side = rng.choice([-1, 1])
    place_m = np.array([rng.uniform(2, 8), side * rng.uniform(2.5, 6), 1.1 + rng.uniform(-0.2, 0.2)])
    waypoints = [Waypoint(0, 0), Waypoint(6, 0)]
    if then_away:
        away = complex(6 - place_m[0], -place_m[1]) * cmath.exp(1j * rng.uniform(-0.3, 0.3))
        end = complex(*place_m[:2]) + away / abs(away) * rng.uniform(17, 21)
        waypoints.append(Waypoint(end.real, end.imag))
    points = np.array([place_m[:2], *[(point.x_m, point.y_m) for point in waypoints]])
    low, high = points.min(0) - rng.uniform(2, 6, 2), points.max(0) + rng.uniform(2, 6, 2)
    room = Room(_point([*low, 0]), _point([*high, rng.uniform(3.5, 6)]))
    steps_per_s = rng.uniform(1.6, 1.9)
    route = Route(rng, _resting(waypoints, 3.4), steps_per_s * rng.normal(0.7, 0.015), steps_per_s)
    scene = _one_speaker(rng, place_m, room, HeldAhead(rng, route, 1.1), [3, 0, 1.1] - place_m, pulses=True)
    start = _seen_from(scene, 0)
    answer = {
        "distance_m": abs(start),
        "bearing_deg": math.degrees(cmath.phase(start)),
        "final_distance_m": abs(_seen_from(scene, scene.duration_s)),
    }
    return _unplaced(scene, {"speaker": answer})


# These take any site and length; the others repeat the layout of a published trial.
_IN_ANY_ROOM: dict[str, Callable[..., Scene]] = {
    "room": _room,
    "lively": _lively,
    "faults": _faults,
    "survey-walk": _survey,
    "sit": _sit,
}
_FIXED: dict[str, Callable[[Rng], Scene]] = {
    "garage": _garage,
    "hall": _hall,
    "hall-shake": _hall_shake,
    "far-tone": _far_tone,
    "pass-by": _pass_by,
    "walk-away": lambda rng: _pass_by(rng, then_away=True),
}
FAMILIES = (*_IN_ANY_ROOM, *_FIXED)


def make_scene(
    family: str = "room",
    seed: int = 0,
    *,
    site: Site | None = None,
    walls_m: Walls | None = None,
    beacons: int | None = None,
    seconds: float | None = None,
) -> Scene:
    """The same arguments always give the same scene. With no `site`, a room gets `beacons` (6) of its own."""
    if family not in FAMILIES:
        raise TonetrailError(f"There is no scene called {family!r}. Choose one of: {', '.join(FAMILIES)}.")
    if seed < 0:
        raise TonetrailError(f"The seed is {seed}. Give a whole number from 0 up.")
    if walls_m is not None and site is None:
        raise TonetrailError("--walls goes round your own beacons. Name their file with --site.")
    rng = np.random.default_rng([seed, abs(beacons or 6), *family.encode()])
    if family in _FIXED:
        if (site, beacons, seconds) != (None, None, None):
            raise TonetrailError(
                f"The {family} scene has its own beacons and length. Leave out --site, --beacons and "
                f"--seconds, or choose one of: {', '.join(_IN_ANY_ROOM)}."
            )
        return _FIXED[family](rng)
    if site is not None and beacons is not None:
        raise TonetrailError("The site file says how many beacons there are. Leave out --beacons or --site.")
    if beacons is not None and not 1 <= beacons <= len(DEFAULT_CARRIERS_HZ):
        raise TonetrailError(f"A room cannot have {beacons} beacons. Give 1 to {len(DEFAULT_CARRIERS_HZ)}.")
    if seconds is not None and not SHORTEST_S <= seconds <= LONGEST_S:
        raise TonetrailError(
            f"A walk cannot last {seconds:g} s. Give {SHORTEST_S:g} to {LONGEST_S:g} seconds."
        )
    layout = _random_room(rng, beacons or 6) if site is None else (site, room_around(site, walls_m))
    return _IN_ANY_ROOM[family](rng, *layout, *([] if seconds is None else [seconds]))
