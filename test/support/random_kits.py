"""Seeded kits, and targets that do their best to look like a fault of the rig."""

from dataclasses import replace

import numpy as np

from support.closed_loop import walk
from support.kit import MIRRORED, Kit, Motor, turned


def at(pan, up=0.0):
    return 3 * np.array([np.cos(pan) * np.cos(up), np.sin(pan) * np.cos(up), np.sin(up)])


def targets(random):
    when, way = random.uniform(0, 1.2), random.normal(size=2) * (1, 0.4)
    way /= np.linalg.norm(way)
    speed, rise, pace = random.uniform(0.2, 1), random.uniform(0.05, 0.6), random.uniform(2, 7)
    size, phase = random.uniform(0.05, 0.3), random.uniform(0, 20)
    places, period = random.uniform(-0.2, 0.2, (40, 2)), random.uniform(0.3, 1.2)

    def ramp(t):
        t = max(t - when, 0)
        return speed * (t - rise * (1 - np.exp(-t / rise)))

    return {
        "walks": lambda t: walk(t + phase),
        "rests": lambda t: at(0.2),
        "starts": lambda t: at(*way * (min(ramp(t), 1.2) - 0.4)),
        "stops": lambda t: at(*way * (speed * t - ramp(t) - 0.3)),
        "jumps": lambda t: at(*places[int(t / period) % 40]),
        "swings": lambda t: at(*way * size * np.sin(pace * t)),
        "begins to swing": lambda t: at(*way * size * (1 - np.cos(pace * max(t - when, 0)))),
        "runs off": lambda t: at(*way * min(0.02 * np.expm1(min(pace * t, 9)), 0.8)),
        "dashes": lambda t: at(*way * size * np.tanh((t - 0.3 * when - 0.1) / (0.3 * rise))),
    }


def right_kit(seed, kinds=None):
    """Its name, and the kit."""
    random = np.random.default_rng([seed, 7])

    def one_of(*options):
        return options[random.integers(len(options))]

    paths = targets(random)
    name = one_of(*(kinds or paths))
    motor = Motor(one_of(0, 0.03, 0.06), one_of(0, 0.04, 0.08, 0.15), backlash=one_of(0, 0, 0.01))
    others = [
        lambda t, a=a, b=b: at(*(a + b * t))
        for a, b in random.normal(0, (0.3, 0.1), (one_of(0, 0, 2, 6), 2, 2))
    ]
    sway, hertz = random.uniform(0.02, 0.1, 2), random.uniform(0.2, 1, 2)
    kit = Kit(
        (motor,) * one_of(2, 2, 3),
        rate=one_of(10, 15, 30, 30),
        latency=random.uniform(0.04, 0.25),
        true_stamps=random.integers(2) == 1,
        noise=one_of(0.0005, 0.002, 0.002, 0.006),
        encoders=one_of("", "", "true"),
        target=paths[name],
        start=tuple(one_of(0, 1, 1) * random.uniform(-1, 1, 2) * (0.2, 0.12)),
        others=tuple(others),
        false_extras=one_of(0, 0, 0.5),
        loss=one_of(0, 0.1),
        sway=one_of(None, None, lambda t: sway * np.sin(2 * np.pi * hertz * t)),
        sway_is_told=random.integers(2) == 0,
    )
    return name, kit


def wrong_kit(seed):
    name, kit = right_kit(seed, ("walks", "walks", "rests"))
    image = np.linalg.matrix_power(turned(90), (seed % 7 + 1) // 2).round()
    return name, replace(kit, image=image @ MIRRORED if seed % 7 % 2 == 0 else image)
