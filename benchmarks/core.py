"""The rotation core, with validation on, beside NumPy with transforms3d and beside SciPy."""

import tracemalloc

import numpy as np
from scipy.spatial.transform import Rotation
from timing import seconds_each, usual_look_at

from rot_orient.core import look_at, matrix_from_quaternion, pan_tilt_roll_from_matrix

random = np.random.default_rng(0)

ours, peer = seconds_each(
    [lambda direction: pan_tilt_roll_from_matrix(look_at(direction)), usual_look_at],
    list(random.normal(size=(1000, 3))),
)
print(f"look_at + decomposition: {ours * 1e6:.1f} us, peer {peer * 1e6:.1f} us: {peer / ours:.1f}x")

for count in (200_000, 2_000_000):
    matrices = matrix_from_quaternion(random.normal(size=(count, 4)))
    ours, peer = seconds_each(
        [pan_tilt_roll_from_matrix, lambda m: Rotation.from_matrix(m).as_euler("ZYX")],
        [matrices],
        rounds=3,
    )
    tracemalloc.start()
    pan_tilt_roll_from_matrix(matrices)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{count:,} decompositions: {ours * 1e3:.1f} ms and {peak / 1e6:.1f} MB, "
        f"SciPy {peer * 1e3:.0f} ms: {peer / ours:.1f}x"
    )
