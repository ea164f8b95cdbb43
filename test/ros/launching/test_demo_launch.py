import unittest

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped
from support import launching


@pytest.mark.launch_test
def generate_test_description():
    return launching.describe(launching.include("demo"))


class TestDemo(launching.WithClient):
    def test_the_camera_stays_on_the_moving_target(self):
        client = self.client
        targets = client.listen(PointStamped, "/demo/target_point")
        client.until(lambda: len(targets) > 150)
        # The detections are the simulated camera's own, so they say where it really looks.
        assert targets[-1].header.frame_id == "demo/camera_optical_frame"
        x, y, z = np.transpose([(m.point.x, m.point.y, m.point.z) for m in targets[-60:]])
        assert np.degrees(np.median(np.arctan2(np.hypot(x, y), z))) < 1.0

        def target():
            pose = client.pose("demo/aim_target", "demo/world")
            return None if pose is None else pose[:3, 3]

        self.wait_for_aim("demo/camera_optical_frame", "demo/world", target, 1.0)


@launching.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        launching.assert_clean_exits(proc_info)
