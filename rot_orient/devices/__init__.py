"""Pan-tilt hardware that rot_orient drives itself, one file a protocol. None of this needs ROS."""
