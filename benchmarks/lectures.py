"""What happens on the stage of a lecture hall. Lengths are metres, and times are seconds."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import sin
from random import Random

import numpy as np

BEGINS = 15.0  # the rig has found the presenter by then, and the scene is scored from then on
STAGE_HEIGHT = 0.6
STAGE_HALF_WIDTH = 4.3


@dataclass(frozen=True)
class Person:
    name: str
    left: float  # of the middle of the stage
    nearer: float = 0.0  # to the camera than the stage is
    floor: float = STAGE_HEIGHT
    height: float = 1.75
    margins: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)  # of their box: left, up, right and down
    is_detected: bool = True
    is_wanted: bool = True  # in the picture


@dataclass(frozen=True)
class Lecture:
    people: Callable[[float, int], list[Person]]  # at a time, for a seed; the presenter is first
    has_ids: bool = False
    distance: float = 0.0  # of the stage, in place of the hall's
    settings: dict[str, object] = field(default_factory=dict)
    mask: tuple[float, float] | None = None  # its right and its left edge on the stage


def along(now: float, *stops: tuple[float, float]) -> float:
    """The place of somebody who is at each of the `stops` at its time, and starts and halts
    within 0.6 s."""
    times, places = zip(*stops)
    return float(np.interp(now + np.linspace(-0.3, 0.3, 5), times, places).mean())


def presenter(now: float, *stops: tuple[float, float]) -> Person:
    """They take a few steps before the scene begins."""
    return Person("presenter", along(now, (3, 0), (5.5, 2), (7, 2), (9.5, 0), (BEGINS, 0), *stops))


def swaying(now: float, seed: int) -> Person:
    person = presenter(now)
    sway = 0.1 * sin(1.9 * now + seed) + 0.05 * sin(0.7 * now + 2 * seed)
    return replace(person, left=person.left + sway * min(max(now - 11, 0), 1))


def sways(now: float, seed: int) -> list[Person]:
    return [swaying(now, seed)]


def gestures(now: float, seed: int) -> list[Person]:
    """Every 4 s an arm goes out to one side, or up, for up to 2.8 s."""
    random = Random(f"{seed} {now // 4}")
    seconds = random.uniform(1, 2.8)
    reach = random.choices([(0.55, 0, 0, 0), (0, 0, 0.55, 0), (0, 0.35, 0, 0)], [2, 2, 1])[0]
    out = max(min(1, now % 4 / 0.3, (seconds - now % 4) / 0.3), 0) if now > BEGINS else 0
    return [replace(swaying(now, seed), margins=tuple(out * each for each in reach))]


def partly_seen(now: float, seed: int) -> list[Person]:
    """For 3 s at a time the box holds only the legs, or only what shows above a lectern."""
    margins = 0.0, 0.0, 0.0, 0.0
    if 20 < now < 23 or 50 < now < 53:
        margins = -0.05, -0.9, -0.05, 0.0
    elif 35 < now < 38:
        margins = 0.0, 0.0, 0.0, -1.0
    return [replace(swaying(now, seed), margins=margins)]


def walks(now: float, seed: int) -> list[Person]:
    stops = (18, 3), (23, 3), (29, -3), (34, -3), (36, -1), (41, -1), (44, 3), (47, 3), (50, 0)
    return [presenter(now, *stops)]


def comes_forward(now: float, seed: int) -> list[Person]:
    """They step onto a podium and off again, and then come 4 m nearer."""
    podium = along(now, (20, 0), (21, 0.4), (28, 0.4), (29, 0))
    nearer = along(now, (36, 0), (41, 4))
    return [replace(swaying(now, seed), floor=STAGE_HEIGHT + podium, nearer=nearer)]


def crossed(now: float, seed: int) -> list[Person]:
    """Four pass in front of the presenter, and two of them stop there, for 2 and for 4 s."""
    people = [swaying(now, seed)]
    passers = (19, 1.2, 0), (28, -0.7, 0), (38, 1.0, 2), (48, -1.0, 4)
    for index, (arrives, speed, waits) in enumerate(passers):
        left = speed * (now - arrives - min(max(now - arrives, 0), waits))
        if abs(left) < STAGE_HALF_WIDTH:
            height = 1.75 + 0.08 * sin(index + seed)
            people.append(Person(f"passer {index}", left, 1.0, height=height, is_wanted=False))
    return people


def passed_behind(now: float, seed: int) -> list[Person]:
    """The same four pass and stop behind the presenter, who walks off at 56 s."""
    speaker, *passers = crossed(now, seed)
    speaker = replace(speaker, left=speaker.left + along(now, (56, 0), (58, 2)))
    return [speaker, *(replace(each, nearer=-1.0) for each in passers)]


def upstages(now: float, seed: int) -> list[Person]:
    """It is the presenter who stops in front of somebody, for 4 s, and then goes on."""
    walker = presenter(now, (20, 0), (22, -1.8), (26, -1.8), (28, -3.5), (40, -3.5), (46, 2))
    return [walker, Person("chair", -1.8, -1.0, is_wanted=False)]


def audience(now: float, seed: int) -> list[Person]:
    """The presenter walks off on one side, and returns on the other. Others stay in view."""
    person = presenter(now, (21, 6), (30, 6), (30.01, -6), (31, -6), (37, 0))
    is_on_stage = abs(person.left) < STAGE_HALF_WIDTH and not 22 < now < 31
    people = [replace(person, is_detected=not 22 < now < 31, is_wanted=is_on_stage)]
    for index, left in enumerate((-2.6, -1.4, 1.1, 2.3)):
        people.append(Person(f"seated {index}", left, 4.0, 0.0, 0.9, is_wanted=False))
    return [*people, Person("usher", 5.0, -0.3, is_wanted=False)]


def poster(now: float, seed: int) -> list[Person]:
    """The presenter is not detected for 4 s and for 12 s, beside a poster of a person."""
    speaker = replace(swaying(now, seed), is_detected=not (20 < now < 24 or 30 < now < 42))
    return [speaker, Person("poster", 3.2, -0.5, is_wanted=False)]


def pair(now: float, seed: int) -> list[Person]:
    guest = Person("guest", along(now, (10, -4.2), (13, -2.6)))
    return [swaying(now, seed), guest] if now > 10 else [swaying(now, seed)]


def guests(now: float, seed: int) -> list[Person]:
    """One guest stays from 20 to 40 s, and another comes at 30 s. They count once they stand."""
    first = along(now, (17, -5), (20, -2), (40, -2), (43, -5))
    second = along(now, (27, 5), (31, 1.2))
    return [
        swaying(now, seed),
        Person("first guest", first, is_detected=first > -4.9, is_wanted=22 < now < 40),
        Person("second guest", second, is_detected=second < 4.9, is_wanted=now > 33),
    ]


LECTURES = {
    "sways": Lecture(sways),
    "gestures": Lecture(gestures),
    "partly_seen": Lecture(partly_seen),
    "walks": Lecture(walks),
    "walks_far": Lecture(walks, distance=48.0),
    "comes_forward": Lecture(comes_forward),
    "crossed": Lecture(crossed),
    "crossed_with_ids": Lecture(crossed, has_ids=True),
    "passed_behind": Lecture(passed_behind),
    "upstages": Lecture(upstages),
    "audience": Lecture(audience),
    "poster": Lecture(poster, mask=(2.6, 3.6)),
    "pair": Lecture(pair, settings={"select_group": True}),
    "guests": Lecture(guests, settings={"select_group": True}),
}
