"""Mount.aim beside a look-at that ignores the rig, and beside iterative inverse kinematics."""

import re
import time
from math import pi
from pathlib import Path

import numpy as np
import pinocchio
from scipy.optimize import least_squares
from timing import seconds_each, usual_look_at

from rot_orient import Mount, Tracker

RIGS = Path(__file__).parent.parent / "test" / "rigs"
TOLERANCE = 1e-9


class IterativeAim:
    """Points the optical axis by iteration from the zero pose, on Pinocchio's kinematics."""

    def __init__(self, urdf: Path) -> None:
        self.model = pinocchio.buildModelFromUrdf(str(urdf))
        self.data = self.model.createData()
        self.camera = self.model.getFrameId("camera_optical_frame")
        self.zero = pinocchio.neutral(self.model)

    def seen(self, configuration: np.ndarray, point: np.ndarray) -> np.ndarray:
        pinocchio.framesForwardKinematics(self.model, self.data, configuration)
        return self.data.oMf[self.camera].actInv(point)

    def gauss_newton(self, point: np.ndarray) -> np.ndarray:
        configuration = self.zero
        for _ in range(100):
            jacobian = pinocchio.computeFrameJacobian(
                self.model, self.data, configuration, self.camera
            )
            seen = self.seen(configuration, point)
            distance = np.linalg.norm(seen)
            miss = seen[:2] / distance
            if np.linalg.norm(miss) < TOLERANCE:
                return configuration
            motion = (pinocchio.skew(seen) @ jacobian[3:] - jacobian[:3])[:2] / distance
            step = -motion.T @ np.linalg.solve(motion @ motion.T + 1e-12 * np.eye(2), miss)
            configuration = pinocchio.integrate(self.model, configuration, step)
        raise RuntimeError(f"the peer did not converge on {point}")

    def scipy(self, point: np.ndarray) -> np.ndarray:
        def residual(angles: np.ndarray) -> np.ndarray:
            seen = self.seen(pinocchio.integrate(self.model, self.zero, angles), point)
            return seen / np.linalg.norm(seen) - (0.0, 0.0, 1.0)

        return least_squares(residual, np.zeros(self.model.nv), gtol=TOLERANCE).x


def reachable_points(mount: Mount, count: int) -> list[np.ndarray]:
    random = np.random.default_rng(0)
    lower, upper = np.maximum(mount.lower_limits, -1.2), np.minimum(mount.upper_limits, 1.2)
    poses = [mount.camera_pose(random.uniform(lower, upper)) for _ in range(count)]
    return [pose[:3, 3] + random.uniform(0.5, 5.0) * pose[:3, 2] for pose in poses]


reference = Mount.from_file()
zero = np.zeros(3)
ours, with_near, peer = seconds_each(
    [reference.aim, lambda point: reference.aim(point, near=zero), usual_look_at],
    reachable_points(reference, 1000),
)
print(
    f"reference: {ours * 1e6:.1f} us, NumPy look-at {peer * 1e6:.1f} us: {peer / ours:.1f}x "
    f"({peer / with_near:.1f}x with near)"
)

for urdf in sorted(RIGS.glob("*.urdf")):
    mount, iterative = Mount.from_file(urdf), IterativeAim(urdf)
    ours, newton, scipy = seconds_each(
        [mount.aim, iterative.gauss_newton, iterative.scipy], reachable_points(mount, 200), rounds=5
    )
    print(
        f"{urdf.stem}: {ours * 1e6:.1f} us, Pinocchio {newton * 1e6:.0f} us: {newton / ours:.0f}x, "
        f"SciPy {scipy * 1e6:.0f} us: {scipy / ours:.0f}x"
    )

for name in ("reference", "pr2_head"):
    text = (RIGS / f"{name}.urdf").read_text()
    typed = ("1.57079632679", "1.5708", "1.57")
    mounts = [
        Mount.from_urdf(re.sub(r"1\.570796\d+", each, text)) for each in (str(pi / 2), *typed)
    ]
    exact, *others = seconds_each([each.aim for each in mounts], reachable_points(mounts[0], 500))
    ratios = ", ".join(f"{each} {seconds / exact:.1f}x" for each, seconds in zip(typed, others))
    print(f"{name}: {exact * 1e6:.1f} us; with right angles written as {ratios}")

gimbal = Mount.from_file(Path(__file__).with_name("gimbal.urdf"), camera_frame="camera_link")
point = (3.0, 1.0, 1.0)
near = gimbal.aim(point).positions + 0.01
cases = {
    "following a target": lambda _: gimbal.aim(point, near=near),
    "a new target": lambda _: gimbal.aim(point),
    "out of reach": lambda _: gimbal.aim((1.0, 0.0, 4.0)),
}
for case, seconds in zip(cases, seconds_each(cases.values(), [None] * 20, rounds=5)):
    print(f"gimbal, {case}: {seconds * 1e3:.2f} ms")

neck = Tracker(Mount.from_file(Path(__file__).with_name("neck.urdf")))
random, steps = np.random.default_rng(0), []
for now in np.arange(3000) / 100:  # round the neck, and mostly out of its reach
    if len(steps) % 3 == 0:
        place = 2 * np.cos(0.4 * now), 2 * np.sin(0.4 * now), 0.3 + 0.5 * np.sin(0.7 * now)
        neck.observe(now, place + random.normal(0, 0.005, 3))
    start = time.perf_counter()
    neck.step(now)
    steps.append(1e3 * (time.perf_counter() - start))
print(f"neck: 99% of steps within {np.percentile(steps, 99):.1f} ms, all {max(steps):.1f}")
