import os
import shutil
import subprocess
import unittest

import numpy as np
import pytest
from std_msgs.msg import Float64
from support import launching


def has_simulator(*command):
    if not shutil.which(command[0]):
        return False
    answer = subprocess.run([*command, "--versions"], capture_output=True, text=True, timeout=60)
    return answer.stdout[:1].isdigit()


CURRENT = has_simulator("gz", "sim")


@pytest.mark.launch_test
@pytest.mark.skipif(
    not (CURRENT or has_simulator("ign", "gazebo")), reason="Gazebo is not installed"
)
@launching.launch_testing.parametrize("roll", ["true", "false"])
def generate_test_description(roll):
    for family in ("GZ", "IGN"):  # Gazebo's own transport stays on this machine, apart from others
        os.environ[f"{family}_IP"] = "127.0.0.1"
        os.environ[f"{family}_PARTITION"] = f"rot_orient_{os.getpid()}"
    fortress = str(not CURRENT)
    return launching.describe(
        launching.include("gazebo", headless="true", camera="false", roll=roll, fortress=fortress)
    )


class TestGazebo(launching.WithClient):
    def ball(self):
        pose = self.client.pose("scene/target", "scene")
        return None if pose is None else pose[:3, 3]

    def test_the_camera_follows_the_ball_and_settles_when_it_stops(self):
        self.client.until(lambda: self.ball() is not None and self.ball()[1] > 1.5)
        self.wait_for_aim("camera_optical_frame", "scene", self.ball, 1.0)
        self.client.connect(Float64, "/gazebo/target_speed").publish(Float64(data=0.0))
        self.client.spin(1.0)
        resting = self.ball()
        self.wait_for_aim("camera_optical_frame", "scene", self.ball, 0.2)
        self.client.spin(1.0)
        assert np.allclose(self.ball(), resting, atol=1e-3)


@launching.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        for name in ("pan_tilt", "parameter_bridge"):
            launching.assert_clean_exits(proc_info, process=name)
        # Gazebo's Ruby wrapper may end by the signal that launch sends it.
        launching.assert_clean_exits(proc_info, [0, -2], process="gazebo")
