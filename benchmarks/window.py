"""Boxes in a camera that pans and tilts: rows of left, top, right, bottom, and whatever follows."""

import numpy as np


def area(boxes: np.ndarray) -> np.ndarray:
    return (boxes[..., 2:4] - boxes[..., :2]).clip(0).prod(axis=-1)


def iou(box: np.ndarray, others: np.ndarray) -> np.ndarray:
    low, high = np.maximum(box[:2], others[:, :2]), np.minimum(box[2:4], others[:, 2:4])
    shared = area(np.hstack([low, high]))
    return shared / (area(box) + area(others) - shared + 1e-12)


def rotation(pose: np.ndarray) -> np.ndarray:
    """From the optical axes at pan and tilt zero to those at `pose`."""
    (cos, tilt_cos), (sin, tilt_sin) = np.cos(pose), np.sin(pose)
    tilt = np.array([[1, 0, 0], [0, tilt_cos, -tilt_sin], [0, tilt_sin, tilt_cos]])
    return tilt @ [[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]


def pose_toward(box: np.ndarray) -> np.ndarray:
    x, y = (box[:2] + box[2:4]) / 2
    return np.array([-np.arctan(x), np.arctan2(y, np.hypot(1, x))])


def turned(boxes: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Each side goes where its middle does."""
    result, middles = boxes.copy(), (boxes[:, :2] + boxes[:, 2:4]) / 2
    for side in range(4):
        points = np.column_stack([middles, np.ones(len(boxes))])
        points[:, side % 2] = boxes[:, side]
        rays = points @ turn.T
        result[:, side] = rays[:, side % 2] / rays[:, 2].clip(1e-3)
    return result
