"""The load benchmark's peer: the pan_tilt node's messages at 100 Hz, with no work behind them."""

import sys

import rclpy
from geometry_msgs.msg import TransformStamped
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from tf2_msgs.msg import TFMessage

FRAMES = ("pan_link", "tilt_link", "roll_link", "aim_target", "aim_goal")


def build() -> tuple[JointState, TFMessage]:
    command = JointState(name=["pan", "tilt", "roll"], position=[0.1] * 3, velocity=[0.1] * 3)
    edges = [TransformStamped(child_frame_id=frame) for frame in FRAMES]
    for edge in edges:
        edge.header.frame_id = "base_link"
    return command, TFMessage(transforms=edges)


def tick() -> None:
    command, frames = prebuilt or build()
    stamp = node.get_clock().now().to_msg()
    for message in (command, *frames.transforms):
        message.header.stamp = stamp
    commands.publish(command)
    tf.publish(frames)


prebuilt = build() if "--prebuilt" in sys.argv else None
rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
node = rclpy.create_node("bare")
commands = node.create_publisher(JointState, "joint_commands", 10)
tf = node.create_publisher(TFMessage, "/tf", 100)
node.create_timer(0.01, tick)
rclpy.spin(node)
