"""Runs a tracker against a target that is a function of time."""

from types import SimpleNamespace

import numpy as np


def drive(tracker, target, seconds, *, noise=0.0, latency=0.0, base=None, seed=0, start=0.0):
    """100 Hz steps and 33 Hz observations. Errors are in degrees, from the rig's kinematics."""
    random = np.random.default_rng(seed)
    times = start + np.arange(round(seconds * 100)) / 100
    commands, errors, leans = [], [], []
    for tick, now in enumerate(times):
        if tick % 3 == 0:
            tracker.observe(now - latency, target(now - latency) + random.normal(0, noise, 3))
        base_pose = base(now) if base else None
        commands.append(tracker.step(now, base_pose))
        camera = tracker.mount.camera_pose(commands[-1].positions)
        camera = camera if base_pose is None else base_pose @ camera
        x, y, z = camera[:3, :3].T @ (target(now) - camera[:3, 3])
        errors.append(np.arctan2(np.hypot(x, y), z))
        leans.append(np.arctan2(camera[2, 0], -camera[2, 1]))
    positions = np.array([command.positions for command in commands])
    return SimpleNamespace(
        times=times,
        positions=positions,
        travel=np.degrees(np.abs(np.diff(positions[100:], axis=0)).sum(axis=0)),
        states=[command.state for command in commands],
        errors=np.degrees(errors),
        leans=np.degrees(leans),
    )


def coast(tracker, start, seconds, **inputs):
    """Steps with no observations; the last command."""
    for tick in range(round(seconds * 100) + 1):
        command = tracker.step(start + tick / 100, **inputs)
    return command


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def at_bearing(degrees, distance=2.0, height=0.1):
    angle = np.radians(degrees)
    return np.array([distance * np.cos(angle), distance * np.sin(angle), height])
