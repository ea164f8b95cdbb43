"""The example on the real controller_manager, with a controller that is activated late."""

import unittest

import numpy as np
import pytest
from controller_manager_msgs import srv as services
from sensor_msgs.msg import JointState
from support import launching
from support.drive import at_bearing

MANAGER = "/ros2_control/controller_manager"


@pytest.mark.launch_test
@launching.launch_testing.parametrize(
    "controller", ["joint_trajectory_controller", "forward_command_controller"]
)
def generate_test_description(controller):
    return launching.describe(
        launching.include("ros2_control", controller=controller, activate="false")
    )


class TestMockHardware(launching.WithClient):
    def is_loaded(self):
        request = services.ListControllers.Request()
        answer = self.client.call(services.ListControllers, f"{MANAGER}/list_controllers", request)
        return ("pan_tilt_controller", "inactive") in [(c.name, c.state) for c in answer.controller]

    def test_the_rig_does_not_jump_when_its_controller_is_activated_and_ends_on_target(self):
        client, target = self.client, at_bearing(115)
        states = client.listen(JointState, "/ros2_control/joint_states", 1000)
        client.until(lambda: states and self.is_loaded())
        client.send_point(target, "", topic="/ros2_control/target_point")
        client.spin(2)
        request = services.SwitchController.Request(
            activate_controllers=["pan_tilt_controller"], strictness=2
        )
        assert client.call(services.SwitchController, f"{MANAGER}/switch_controller", request).ok
        frames = "ros2_control/camera_optical_frame", "ros2_control/base_link"
        self.wait_for_aim(*frames, lambda: target, 1e-3)
        pans = np.degrees([state.position[state.name.index("pan")] for state in states])
        assert 0 < pans[np.argmax(pans > 0)] < 3

        # robot_state_publisher has the chain, so the node sends only its own two frames.
        ours = [m for m in client.heard["/tf"][-50:] if "aim_" in m.transforms[-1].child_frame_id]
        assert {len(message.transforms) for message in ours} == {2}


@launching.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        launching.assert_clean_exits(proc_info, process="pan_tilt")
