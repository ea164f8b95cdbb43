"""Shows pictures in a window, or saves them as a video."""

import sys
import time
from pathlib import Path

import cv2
import numpy as np

GREY, GREEN, YELLOW, RED = (200, 200, 200), (60, 220, 60), (0, 220, 255), (120, 120, 255)
RATE = 25  # images a second of what is saved


class Screen:
    """It saves to any `out`. One that `may_be_blind` needs neither that nor a display."""

    def __init__(self, out: Path | None, *, may_be_blind: bool = False) -> None:
        self.has_window = "GUI:NONE" not in cv2.getBuildInformation().replace(" ", "")
        if out and out.exists():
            sys.exit(f"{out} exists and is left alone; choose another --out")
        if not (out or self.has_window):
            advice = "there is no display to show the result on; save it with --out result.mp4"
            if not may_be_blind:
                sys.exit(advice)
            print(advice, file=sys.stderr)
        self.out = out
        self.writer = None
        self.written = 0
        self.began = 0.0

    def __enter__(self) -> "Screen":
        return self

    def __exit__(self, *_: object) -> None:
        if self.writer:
            self.writer.release()

    def show(self, picture: np.ndarray) -> bool:
        """Returns False once the user has asked to end."""
        if self.out:
            self.save(picture, self.out)
        elif self.has_window:
            cv2.imshow("rot_orient: q ends it", picture)
            return cv2.waitKey(1) not in (ord("q"), 27)
        return True

    def save(self, picture: np.ndarray, out: Path) -> None:
        """As often as it takes for the video to keep real time."""
        if not self.writer:
            codec = cv2.VideoWriter.fourcc(*("MJPG" if out.suffix == ".avi" else "mp4v"))
            self.writer = cv2.VideoWriter(str(out), codec, RATE, picture.shape[1::-1])
            self.began = time.monotonic()
        if not self.writer.isOpened():
            sys.exit(f"{out} cannot be written; name an .avi or .mp4 in a folder that exists")
        due = RATE * (time.monotonic() - self.began)
        while self.written <= due:
            self.writer.write(picture)
            self.written += 1
