"""Shipped configs, with test/stand_in_msgs in place of their makers' message packages."""

import os
import re
from importlib import import_module

import pytest

from rot_orient.runtime.wheels import ensure_definitions, ensure_messages
from support import ROOT

MAKERS = r"\b(yolo|zed|interbotix_xs|mavros|siyi|ptz_action_server)_msgs/"


def message(name):
    """The class of a type that a config names."""
    package, folder, short = _stood_in(name).split("/")
    if package == "stand_in_msgs":
        pytest.importorskip("ros_wheels_bootstrapper", reason="stand-ins need the wheels")
        ensure_definitions(ROOT / "test" / package)
    ensure_messages(package)
    return getattr(import_module(f"{package}.{folder}"), short)


def config(name, folder, source=ROOT / "config", uncomment=()):
    """The node's arguments for a shipped file, with the offered settings that are named."""
    path = folder / f"{name}.yaml"
    text = _stood_in((source / path.name).read_text())
    for key in uncomment:
        text, count = re.subn(rf"# (?={key}:)", "", re.sub(rf"(?m)^ *{key}:.*$", "", text))
        assert count == 1
    path.write_text(text)
    return "--params-file", str(path)


def add_item(array, field):
    """Append a new item to a message's list of messages, and return it."""
    package, name = re.search(r"(\w+)/(\w+)", array.get_fields_and_field_types()[field]).groups()
    getattr(array, field).append(item := message(f"{package}/msg/{name}")())
    return item


def _stood_in(text):
    """With ROT_ORIENT_MAKERS_MESSAGES set, the makers' own packages are used, and must be there."""
    real = os.environ.get("ROT_ORIENT_MAKERS_MESSAGES")
    return text if real else re.sub(MAKERS, "stand_in_msgs/", text)
