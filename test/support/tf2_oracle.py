"""Answers look-ups with ROS 1's tf2 BufferCore. Runs on the system's Python: JSON in, JSON out."""

import json
import sys

import rospy
import tf2_py
from geometry_msgs.msg import TransformStamped

script = json.load(sys.stdin)
core = tf2_py.BufferCore()
for parent, child, stamp, translation, rotation, static in script["edges"]:
    edge = TransformStamped(child_frame_id=child)
    edge.header.frame_id, edge.header.stamp = parent, rospy.Time(*divmod(stamp, 10**9))
    shift, turn = edge.transform.translation, edge.transform.rotation
    shift.x, shift.y, shift.z = translation
    turn.x, turn.y, turn.z, turn.w = rotation
    (core.set_transform_static if static else core.set_transform)(edge, "test")

answers = []
for parent, child, stamp in script["queries"]:
    try:
        found = core.lookup_transform_core(parent, child, rospy.Time(*divmod(stamp or 0, 10**9)))
    except tf2_py.TransformException:
        answers.append(None)
    else:
        shift, turn = found.transform.translation, found.transform.rotation
        pose = [shift.x, shift.y, shift.z], [turn.x, turn.y, turn.z, turn.w]
        answers.append([found.header.stamp.to_nsec(), *pose])
json.dump(answers, sys.stdout)
