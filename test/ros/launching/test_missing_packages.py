import pytest

from rot_orient.errors import SetupError
from rot_orient.ros.launching import require_packages, require_program


def test_a_missing_package_or_program_is_named_with_the_way_to_install_it(monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    with pytest.raises(SetupError, match=r"needs no_such: sudo apt install ros-jazzy-no-such$"):
        require_packages("launch", "no_such")
    with pytest.raises(SetupError, match="'no-such': sudo apt install ros-jazzy-ros-gz-sim"):
        require_program("no-such", "ros_gz_sim")
