"""A rig's kinematics from its URDF, and exact aim within its limits."""

from rot_orient.mount.mount import Aim, Mount

__all__ = ["Aim", "Mount"]
