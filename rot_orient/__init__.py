"""Point a camera exactly at a target, with a level horizon."""

from rot_orient.mount import Aim, Mount
from rot_orient.tracking import Command, State, Tag, Tracker

__all__ = ["Aim", "Command", "Mount", "State", "Tag", "Tracker"]
