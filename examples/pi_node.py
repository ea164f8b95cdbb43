"""A node of one's own, which can take the place of pan_tilt in an experiment. It runs the PI.

    rot-orient experiment latency_against_lag --ros --node "python examples/pi_node.py" --out pi

It steers a two-joint kit by what the rig's own camera sees as directions.
"""

from contextlib import suppress

import numpy as np
import rclpy
from geometry_msgs.msg import Vector3Stamped
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.time import Time
from sensor_msgs.msg import JointState

from rot_orient import Mount
from rot_orient.experiment.controllers import Image
from rot_orient.experiment.pi import Pi


class PiNode(Node):
    def __init__(self) -> None:
        super().__init__("pi")
        # The node is given the parameters that pan_tilt would get, and may read any of them.
        joints = self.declare_parameter("kit_joints", ["pan", "tilt"]).value
        self._mount = Mount.from_file(kit_joints=joints)
        self._pi: Pi | None = None
        self._commands = self.create_publisher(JointState, "joint_commands", 10)
        self.create_subscription(JointState, "joint_states", self._on_state, 10)
        self.create_subscription(Vector3Stamped, "target_direction", self._on_direction, 10)
        self.create_timer(0.01, self._command)

    def _on_state(self, state: JointState) -> None:
        """Even a simulated rig without encoders reports where it starts."""
        self._pi = self._pi or Pi(self._mount, list(state.position))

    def _on_direction(self, message: Vector3Stamped) -> None:
        stamp = Time.from_msg(message.header.stamp).nanoseconds / 1e9
        ray = message.vector.x, message.vector.y, message.vector.z
        if self._pi:
            self._pi.observe(Image(stamp, "camera", np.array([ray])))

    def _command(self) -> None:
        if not self._pi:
            return
        now = self.get_clock().now()
        positions = self._pi.step(now.nanoseconds / 1e9, np.eye(4), None)
        command = JointState(name=self._mount.joint_names, position=positions)
        command.header.stamp = now.to_msg()
        self._commands.publish(command)


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(PiNode())
