"""For tests of the launch files. It needs launch_testing."""

import unittest

import launch_testing
import numpy as np
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes

from support import ROOT
from support.graph import Client, errors_deg

post_shutdown_test = launch_testing.post_shutdown_test
assert_clean_exits = assertExitCodes


def include(name, **arguments):
    source = PythonLaunchDescriptionSource(str(ROOT / "launch" / f"{name}.launch.py"))
    return GroupAction([IncludeLaunchDescription(source, launch_arguments=arguments.items())])


def describe(*actions):
    return LaunchDescription([*actions, ReadyToTest()])


class WithClient(unittest.TestCase):
    def setUp(self):
        self.client = Client()
        self.addCleanup(self.client.close)
        self.client.listen_to_tf()

    def wait_for_aim(self, camera, root, target, tolerance):
        """Until TF has the camera level and on `target()`, to `tolerance` degrees."""

        def aimed():
            pose, point = self.client.pose(camera, root), target()
            return not (pose is None or point is None) and np.all(
                errors_deg(pose, point) < tolerance
            )

        self.client.until(aimed)
