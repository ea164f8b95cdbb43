"""Lets launch find this checkout's executables where the package has not been built."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

_MARKER = "share/ament_index/resource_index/packages/rot_orient"
_prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)

if any(_prefixes) and not any(Path(prefix, _MARKER).exists() for prefix in _prefixes):
    prefix = Path(tempfile.mkdtemp(prefix="rot_orient-"))
    atexit.register(shutil.rmtree, prefix)
    for folder in ((prefix / _MARKER).parent, prefix / "lib" / "rot_orient"):
        folder.mkdir(parents=True)
    (prefix / _MARKER).touch()
    for name in (
        "pan_tilt",
        "watchdog",
        "driver",
        "simulated_rig",
        "target_source",
        "ball_detector",
    ):
        script = prefix / "lib" / "rot_orient" / name
        script.write_text(
            f"#!{sys.executable}\nfrom rot_orient.cli.nodes import {name}\n"
            f"raise SystemExit({name}())\n"
        )
        script.chmod(0o755)
    os.environ["AMENT_PREFIX_PATH"] = os.pathsep.join([str(prefix), *_prefixes])
