"""Completes the ROS 2 wheels where no distribution is installed, and isolates test graphs."""
