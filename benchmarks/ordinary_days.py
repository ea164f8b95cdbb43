"""What people do in front of a camera that follows them, and what goes wrong with it."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import atan2, copysign, cos, pi, sin, sqrt, tau
from random import Random

Pair = tuple[float, float]  # rad: left and up for a person, or pan and tilt for a rig
Box = tuple[
    float, float, float, float
]  # right, down, width and height, in half widths of the image

STEP = 0.01  # seconds
_PLANNED = 600.0  # seconds for which a day is laid out


@dataclass
class Day:
    """Each function is of the time in seconds."""

    person: Callable[[float, float], Pair | None]  # given where the camera faces; None if away
    base: Callable[[float, float], Pair] = lambda now, pan: (0.0, 0.0)  # nothing measures it
    is_powered: Callable[[float], bool] = lambda now: True
    specks: Callable[[float], list[Box]] = lambda now: []  # fixed in the image
    waits: Callable[[float], float] = lambda now: 0.0  # seconds beyond the kit's latency
    noise: Pair | None = None  # in place of the kit's, and the seconds for which it persists
    scored_from: float = 10.0
    settings: dict[str, object] = field(default_factory=dict)


def wander(random: Random, reach: float = 0.7) -> Callable[..., Pair]:
    """Somebody stands for 0.5 to 4 s, and then walks elsewhere at up to 45 degrees a second."""
    stops = [(0.0, random.uniform(-0.3, 0.3), random.uniform(-0.1, 0.2))]
    while stops[-1][0] < _PLANNED:
        time, left, up = stops[-1]
        leaves = time + random.uniform(0.5, 4)
        goal = random.uniform(-reach, reach)
        seconds = max(0.8, abs(goal - left) / random.uniform(0.15, 0.5))
        stops += [(leaves, left, up), (leaves + seconds, goal, random.uniform(-0.1, 0.2))]
    times = [stop[0] for stop in stops]

    def place(now: float, facing: float = 0.0) -> Pair:
        index = bisect_right(times, now)
        (start, left, up), (end, next_left, next_up) = stops[index - 1 : index + 1]
        done = (1 - cos(pi * (now - start) / (end - start))) / 2
        sway = 0.004 * sin(1.3 * now)
        return left + done * (next_left - left) + sway, up + done * (next_up - up)

    return place


def walk(random: Random) -> Day:
    return Day(wander(random))


def wave(random: Random) -> Day:
    """Somebody sways from 5 to 13 s to try the new toy, and then walks."""
    path = wander(random)
    hertz = random.uniform(0.5, 1.2)
    size = random.uniform(0.1, 0.25)

    def person(now: float, facing: float) -> Pair:
        left, up = path(now)
        fade = sqrt(sin(pi * (now - 5) / 8)) if 5 < now < 13 else 0.0
        return left + size * fade * sin(tau * hertz * now), up

    return Day(person, scored_from=18)


def pacing(random: Random) -> Day:
    """Somebody paces to and fro without a stop, and is in mid-stride when the node starts."""
    size = random.uniform(0.3, 0.7)
    rate = random.uniform(0.4, 0.9) / size * random.choice((-1, 1))  # rad/s of the phase
    weave = random.uniform(0.03, 0.1)
    start = random.uniform(-0.2, 0.2)

    def person(now: float, facing: float) -> Pair:
        left = start + size * sin(rate * now) + weave * sin(2.5 * now)
        return left, 0.05 + 0.03 * sin(1.7 * now)

    return Day(person)


def dodge(random: Random) -> Day:
    """Somebody steps aside by 11 to 29 degrees whenever the camera has caught up."""
    left = goal = random.uniform(-0.3, 0.3)
    speed = 0.0
    ready = random.uniform(0, 2)
    noticed = deque([0.0], maxlen=25)  # where the camera faced, over their time to react

    def person(now: float, facing: float) -> Pair:
        nonlocal left, goal, speed, ready
        noticed.append(facing)
        if abs(noticed[0] - left) < 0.08 and now > ready:
            side = random.choice((-1, 1)) if abs(left) < 0.7 else -copysign(1, left)
            goal = left + side * random.uniform(0.2, 0.5)
            ready = now + random.uniform(0.5, 1.5)
        speed += STEP * max(-4, min(4, 25 * (goal - left) - 10 * speed))
        left += STEP * speed
        return left, 0.05

    return Day(person)


def passers(random: Random) -> Day:
    """One after another walks past, 2 to 4 m away. The rig goes home in between."""
    walks = []
    start = 0.5
    while start < _PLANNED:
        speed = random.uniform(1, 1.5)
        walks.append((start, random.uniform(2, 4), random.choice((-1, 1)) * speed, 12 / speed))
        start += 12 / speed + random.uniform(2, 6)

    def person(now: float, facing: float) -> Pair | None:
        for start, distance, velocity, seconds in walks:
            past = abs(velocity) * (now - start - seconds / 2)  # metres beyond the rig
            if now - start < seconds and past > -distance / 2:
                return atan2(copysign(1, velocity) * past, distance), 0.05
        return None

    return Day(person, settings={"on_target_lost": "home"})


def loose_boxes(random: Random) -> Day:
    """The box wanders about the face, by 1.2% of the image."""
    return Day(wander(random), noise=(0.012, 0.4))


def busy_computer(random: Random) -> Day:
    """Each image waits a further 60 ms on average."""
    return Day(wander(random), waits=lambda now: random.expovariate(1 / 0.06))


def follower(random: Random) -> Day:
    """The rig rides a robot that turns toward where the camera points."""
    gain = random.uniform(0.5, 1.5)
    heading = rate = 0.0

    def base(now: float, pan: float) -> Pair:
        nonlocal heading, rate
        rate += (max(-1, min(1, gain * pan)) - rate) * STEP / 0.25
        heading += rate * STEP
        return heading, 0.003 * sin(9 * now)

    return Day(wander(random), base)


def handheld(random: Random) -> Day:
    """The rig is carried about."""
    waves = [
        (random.uniform(0.02, 0.06) / order, random.uniform(0.2, 0.5) * order, random.uniform(0, 7))
        for order in (1, 2, 3)
    ]

    def sway(now: float) -> float:
        return sum(size * sin(tau * hertz * now + phase) for size, hertz, phase in waves)

    return Day(wander(random), lambda now, pan: (sway(now), sway(1.3 * now) / 2))


def late_power(random: Random) -> Day:
    """The servos get their power 3 to 10 s after the node has started."""
    on = random.uniform(3, 10)
    return Day(wander(random, 0.35), is_powered=lambda now: now > on, scored_from=on + 15)


def power_cut(random: Random) -> Day:
    """The servos have no power from 8 to 14 s."""
    return Day(wander(random, 0.2), is_powered=lambda now: not 8 < now < 14, scored_from=29)


def loose_power_cut(random: Random) -> Day:
    """The power is cut while the box wanders about the face."""
    return replace(power_cut(random), noise=loose_boxes(random).noise)


def speck(random: Random) -> Day:
    """From 6 s on, a speck on the lens is detected. The person is away from 8 to 14 s."""
    path = wander(random, 0.2)
    box = random.choice((-1, 1)) * random.uniform(0.3, 0.9), random.uniform(-0.6, 0.6), 0.1, 0.12
    return Day(
        lambda now, facing: None if 8 < now < 14 else path(now),
        specks=lambda now: [box] if now > 6 and random.random() < 0.95 else [],
        scored_from=29,
    )


ORDINARY = {
    day.__name__: day
    for day in (walk, wave, pacing, dodge, passers, loose_boxes, busy_computer, follower, handheld)
}
MISHAPS = {day.__name__: day for day in (late_power, power_cut, loose_power_cut, speck)}
DAYS = ORDINARY | MISHAPS
