"""Staying with one person in a real detector's boxes, beside ByteTrack and Norfair with a PI.

Each folder is a MOTChallenge sequence: seqinfo.ini, det/det.txt and gt/gt.txt. Its footage stands
for the world, and the rig's camera is a window on it, half as wide, which slow servos turn.
"""

import argparse
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from configparser import ConfigParser
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from footage_peers import ByteTrackPi, NorfairPi
from window import area, iou, pose_toward, rotation, turned

from rot_orient import Mount, Tag, Tracker

TICK, SERVO_DELAY, SERVO_LAG, LATENCY = 0.01, 0.03, 0.08, 0.1  # seconds
SHORTEST, LONGEST, ENDS = 3.0, 10.0, 0.5  # seconds: of a walk, and of each of its ends
LEAST_SCORE, CENTRE = 0.5, 0.2  # the latter is a share of the view
# Rough focal lengths in pixels. Any other sequence is taken to be 70 degrees wide.
FOCAL_LENGTHS = {
    **{"PETS09-S2L1": 1190, "TUD-Stadtmitte": 1200, "KITTI-17": 707, "ADL-Rundle-6": 1265},
    **{"Venice-2": 1300, "MOT17-02": 1300, "MOT17-04": 1059, "MOT17-05": 663, "MOT17-09": 1265},
    **{"MOT17-10": 1054, "MOT17-11": 1474, "MOT17-13": 843},
}
EVERY = {"MOT17-04": 4}  # so that its many slow walks do not outweigh the rest


class Footage(NamedTuple):
    """Boxes are left, top, right and bottom, in focal lengths from the image's centre."""

    rate: float
    half_view: np.ndarray  # of the window
    detected: dict  # by frame, each with its score
    truth: dict  # by person and frame


class Ours:
    """Every setting is at its default, and there are no encoders."""

    def __init__(self, footage: Footage, start: np.ndarray) -> None:
        self._tracker = Tracker(
            Mount.from_file(kit_joints=("pan", "tilt"), kit_speeds_deg=(286.5, 286.5))
        )
        self._tracker.observe_field_of_view(*2 * np.arctan(footage.half_view))
        self._tracker.step(-TICK, measured=start)

    def see(self, stamp: float, boxes: np.ndarray, _true_pose: np.ndarray) -> None:
        self._tracker.observe_nothing(stamp)
        for *corners, score in boxes[boxes[:, 4] >= LEAST_SCORE]:
            low, high = np.reshape(corners, (2, 2))
            x, y = (low + high) / 2
            size = (high - low) * np.hypot(1, (y, x)) / (1 + x * x + y * y)
            self._tracker.observe_direction(
                stamp, (x, y, 1), "camera", tag=Tag("", score), size=size
            )

    def step(self, now: float) -> np.ndarray:
        return self._tracker.step(now).positions


FOLLOWERS = {"ours": Ours, "bytetrack": ByteTrackPi, "norfair": NorfairPi}


def name_of(folder: Path) -> str:
    return next((name for name in FOCAL_LENGTHS if folder.name.startswith(name)), folder.name)


@cache
def load(folder: Path) -> Footage:
    about = ConfigParser()
    about.read_string((folder / "seqinfo.ini").read_text())
    rate, width, height = (
        about.getfloat("Sequence", k) for k in ("frameRate", "imWidth", "imHeight")
    )
    focal = FOCAL_LENGTHS.get(name_of(folder), width / 2 / np.tan(np.radians(35)))

    def rows(file: str) -> np.ndarray:
        table = np.loadtxt(folder / file, delimiter=",", usecols=range(7), ndmin=2)
        corners = np.hstack([table[:, 2:4], table[:, 2:4] + table[:, 4:6]]).reshape(-1, 2, 2)
        inside = corners.clip(0, (width, height)) - (width / 2, height / 2)
        return np.column_stack([table[:, :2], inside.reshape(-1, 4) / focal, table[:, 6]])

    boxes, labels, truth = rows("det/det.txt"), rows("gt/gt.txt"), {}
    for frame, person, *box, _ in labels[labels[:, 6] == 1]:
        truth.setdefault(int(person), {})[int(frame)] = np.array(box)
    frames = range(1, int(labels[:, 0].max()) + 1)
    detected = {frame: boxes[boxes[:, 0] == frame, 2:] for frame in frames}
    return Footage(rate, np.array([1, 0.75]) * width / focal / 4, detected, truth)


def walks(footage: Footage) -> list[tuple[int, range]]:
    """Each person who is detected for 3 s, with frames that begin and end in plain view."""
    sure = {frame: each[each[:, 4] >= LEAST_SCORE] for frame, each in footage.detected.items()}
    span, result = round(ENDS * footage.rate), []
    for person, boxes in footage.truth.items():
        found = {frame for frame, box in boxes.items() if (iou(box, sure[frame]) > 0.5).any()}
        starts = [n for n in sorted(found) if len(found & {*range(n, n + span)}) >= 0.8 * span]
        stops = [n + span for n in starts if n + span - starts[0] <= LONGEST * footage.rate]
        if stops := [each for each in stops if each - 1 in found]:
            frames = range(starts[0], stops[-1])
            result += [(person, frames)] * (len(found & {*frames}) >= SHORTEST * footage.rate)
    return result


def through_window(footage: Footage, frame: int, pose: np.ndarray) -> np.ndarray:
    """The boxes that are more than half in view, cut off at its edges."""
    whole, limits = turned(footage.detected[frame], rotation(pose)), np.tile(footage.half_view, 2)
    cut = np.column_stack([whole[:, :4].clip(-limits, limits), whole[:, 4]])
    return cut[area(cut) > area(whole) / 2]


def trial(job: tuple[str, Path, int, range]) -> tuple[bool, float]:
    """Whether the axis is within a quarter of the person's height of their middle for most of the
    last half second, and the share of the walk for which they are in the centre."""
    name, folder, person, frames = job
    footage = load(folder)
    truth = footage.truth[person]
    pose = pose_toward(truth[frames[0]])
    follower = FOLLOWERS[name](footage, pose)
    commands, images, results = deque([pose] * round(SERVO_DELAY / TICK)), deque(), []
    exposures = deque((index / footage.rate, frame) for index, frame in enumerate(frames))
    for now in TICK * np.arange(np.ceil(len(frames) / footage.rate / TICK)):
        while images and images[0][0] + LATENCY <= now + 1e-9:
            follower.see(*images.popleft())
        commands.append(follower.step(now))
        move = (commands.popleft() - pose) * -np.expm1(-TICK / SERVO_LAG)
        while exposures and exposures[0][0] < now + TICK - 1e-9:
            time, frame = exposures.popleft()
            exposed = pose + move * (time - now) / TICK
            images.append((time, through_window(footage, frame, exposed), exposed))
            if frame in truth:
                low, high = turned(truth[frame][None], rotation(exposed)).reshape(2, 2)
                off = abs(low + high) / 2
                results.append(
                    (all(off < (high - low)[1] / 4), all(off < CENTRE * footage.half_view))
                )
        pose = pose + move
    on_person, centred = np.transpose(results)
    return on_person[-round(ENDS * footage.rate) :].mean() >= 0.5, centred.mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--only", nargs="+", choices=FOLLOWERS, default=list(FOLLOWERS))
    options = parser.parse_args()

    def show(title: str, results: dict[str, list]) -> None:
        count = len(results[options.only[0]])
        figures = (
            f"{name} {sum(kept for kept, _ in own)}, {np.mean([share for _, share in own]):.1%}"
            for name, own in results.items()
            if own
        )
        print("; ".join([f"{title}: {count} walks", *figures]), flush=True)

    totals = {name: [] for name in options.only}
    with ProcessPoolExecutor() as pool:
        for folder in options.folders:
            own = walks(load(folder))[:: EVERY.get(name_of(folder), 1)]
            results = {
                n: list(pool.map(trial, [(n, folder, *each) for each in own])) for n in totals
            }
            show(folder.name, results)
            totals = {name: totals[name] + results[name] for name in totals}
    show("all", totals)


if __name__ == "__main__":
    main()
