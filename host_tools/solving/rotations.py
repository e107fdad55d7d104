"""Rotations in batches. SciPy's own cost a quarter of a second to import, and more a call."""

import numpy as np

_GENERATORS = np.array(
    [[0, 0, 0, 0, 0, -1, 0, 1, 0], [0, 0, 1, 0, 0, 0, -1, 0, 0], [0, -1, 0, 1, 0, 0, 0, 0, 0]], float
)
_IDENTITY = np.eye(3)


def skew(vectors: np.ndarray) -> np.ndarray:
    """(..., 3) to the matrices for which `skew(a) @ b` is `a × b`."""
    return (vectors @ _GENERATORS).reshape(*vectors.shape, 3)


def from_rotation_vector(vectors_rad: np.ndarray) -> np.ndarray:
    angle = np.sqrt((vectors_rad**2).sum(-1) + 1e-30)[..., None, None]
    axis = skew(vectors_rad) / angle
    return _IDENTITY + np.sin(angle) * axis + (1 - np.cos(angle)) * (axis @ axis)


def to_small_rotation_vector(matrices: np.ndarray) -> np.ndarray:
    """The inverse of `from_rotation_vector`, for angles under a quarter turn."""
    sine = 0.5 * matrices.reshape(*matrices.shape[:-2], 9) @ _GENERATORS.T
    size = np.sqrt((sine**2).sum(-1, keepdims=True) + 1e-30)
    return sine * (np.arcsin(np.minimum(size, 1)) / size)


def from_quaternion(quaternions: np.ndarray) -> np.ndarray:
    """Scalar first; they need not have unit length."""
    unit = quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True)
    axis = skew(unit[..., 1:])
    return _IDENTITY + 2 * unit[..., 0, None, None] * axis + 2 * axis @ axis


def to_quaternion(matrices: np.ndarray) -> np.ndarray:
    """(n, 3, 3) to unit quaternions, scalar first and not negative."""
    trace = np.trace(matrices, axis1=1, axis2=2)
    outer = np.empty((len(matrices), 4, 4))  # 4 q qᵀ, whose largest row is the best conditioned
    outer[:, 0, 0] = 1 + trace
    outer[:, 0, 1:] = outer[:, 1:, 0] = matrices.reshape(-1, 9) @ _GENERATORS.T
    outer[:, 1:, 1:] = matrices + matrices.swapaxes(1, 2) + (1 - trace)[:, None, None] * _IDENTITY
    rows = outer[np.arange(len(outer)), np.diagonal(outer, axis1=1, axis2=2).argmax(1)]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True) * np.where(rows[:, :1] < 0, -1, 1)


def about_vertical(angles_rad: np.ndarray) -> np.ndarray:
    return from_rotation_vector(np.multiply.outer(angles_rad, _IDENTITY[2]))


def levelling(up: np.ndarray) -> np.ndarray:
    """The least rotation that takes `up` to +z."""
    axis = np.cross(up, _IDENTITY[2])
    size = float(np.linalg.norm(axis))
    return from_rotation_vector((axis / size if size > 1e-9 else _IDENTITY[0]) * np.arctan2(size, up[2]))


def rotate(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
