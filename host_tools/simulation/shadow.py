"""How much of a sound the wearer's own arm and torso keep from the microphone."""

import numpy as np

from host_tools.simulation.room import DB_PER_NEPER

ARM_DB = 10.0
TORSO_DB = 20.0
_TORSO_RADIUS_M = 0.17
# Widths of the half-shadows: a 2 cm wave bends only a little round a body.
_TORSO_EDGE_M = 0.025
_ARM_EDGE = 0.15


def _step(x: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * x)


def shadow_gain(towards: np.ndarray, face: np.ndarray, to_torso_m: np.ndarray) -> np.ndarray:
    """Amplitude gains, (paths, moments).

    `towards` (3, paths, moments) is the unit vector from the microphone to each source, `face`
    (3, moments) the normal of the watch face, and `to_torso_m` (3, moments) leads to the top of the torso.
    """
    x, y, z = towards
    behind_arm = _step(-(x * face[0] + y * face[1] + z * face[2] + _ARM_EDGE) / _ARM_EDGE)
    # The ray's closest approach to the torso's axis, seen from above.
    along_m = np.maximum((x * to_torso_m[0] + y * to_torso_m[1]) / (x * x + y * y + 1e-6), 0)
    miss_m = np.sqrt((along_m * x - to_torso_m[0]) ** 2 + (along_m * y - to_torso_m[1]) ** 2)
    behind_torso = (
        _step((_TORSO_RADIUS_M - miss_m) / _TORSO_EDGE_M)
        * _step((to_torso_m[2] - along_m * z) / (2 * _TORSO_EDGE_M))
        * np.minimum(along_m / _TORSO_EDGE_M, 1)
    )
    return np.exp(-(ARM_DB * behind_arm + TORSO_DB * behind_torso) / DB_PER_NEPER)
