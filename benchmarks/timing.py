"""Times rivals side by side."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from transforms3d.euler import mat2euler

UP = np.array([0.0, 0.0, 1.0])


def seconds_each(
    rivals: Iterable[Callable[[Any], object]], inputs: list[Any], rounds: int = 15
) -> list[float]:
    """Each rival's best mean time an input. They take turns, so that load hits all alike."""
    best = dict.fromkeys(rivals, np.inf)
    for _ in range(rounds):
        for rival in best:
            start = time.perf_counter()
            for each in inputs:
                rival(each)
            best[rival] = min(best[rival], (time.perf_counter() - start) / len(inputs))
    return list(best.values())


def usual_look_at(direction: np.ndarray) -> tuple[float, float, float]:
    """The cross-product basis that people write in NumPy, decomposed by transforms3d."""
    forward = direction / np.linalg.norm(direction)
    sideways = np.cross(UP, forward)
    sideways /= np.linalg.norm(sideways)
    return mat2euler(np.column_stack([forward, sideways, np.cross(forward, sideways)]), "rzyx")
