"""Rotation mathematics. Every function takes one item or a batch with leading axes.

Angles are radians, quaternions are `(x, y, z, w)`, and bad input raises `RotationError`.
"""

from rot_orient.core.matrices import (
    is_rotation,
    nearest_rotation,
    relative_rotation,
    rotation_x,
    rotation_y,
    rotation_z,
)
from rot_orient.core.pan_tilt_roll import matrix_from_pan_tilt_roll, pan_tilt_roll_from_matrix
from rot_orient.core.pointing import look_at, rotation_between, shortest_arc, signed_angle
from rot_orient.core.quaternions import (
    axis_angle_from_matrix,
    matrix_from_axis_angle,
    matrix_from_quaternion,
    quaternion_from_matrix,
)
from rot_orient.core.spherical import cartesian_from_spherical, spherical_from_cartesian
from rot_orient.errors import RotationError

__all__ = [
    "RotationError",
    "axis_angle_from_matrix",
    "cartesian_from_spherical",
    "is_rotation",
    "look_at",
    "matrix_from_axis_angle",
    "matrix_from_pan_tilt_roll",
    "matrix_from_quaternion",
    "nearest_rotation",
    "pan_tilt_roll_from_matrix",
    "quaternion_from_matrix",
    "relative_rotation",
    "rotation_between",
    "rotation_x",
    "rotation_y",
    "rotation_z",
    "shortest_arc",
    "signed_angle",
    "spherical_from_cartesian",
]
