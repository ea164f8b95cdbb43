"""The preset for a presenter, from `setup` through the real node."""

from math import tan

import numpy as np
import pytest
from geometry_msgs.msg import Twist, Vector3
from std_msgs.msg import Float64
from support.drive import at_bearing
from support.hall import Filming, visca_hall, write_parameters
from support.hall import lectures as stage
from visualization_msgs.msg import MarkerArray

KIT = "--driver", "joint_state", "--kit-joints", "pan", "tilt"


def bearing(client, key):
    return [float(each.split()[1]) for each in client.diagnostic(key).split(",")]


def test_the_corners_of_a_zone_are_read_after_jogs_and_it_applies_and_shows_at_once(client, start):
    markers = client.listen(MarkerArray, "markers")
    start(kit_joints="[pan, tilt]")
    assert client.diagnostic("jogged_to_deg") == "none"
    publisher, corners = client.connect(Twist, "jog"), []
    for left, down in ((0.2, -0.1), (0.5, 0.2)):
        twist = Twist(angular=Vector3(y=down, z=left))
        jogging = client.every(0.05, lambda twist=twist: publisher.publish(twist))
        client.spin(1)
        jogging.cancel()
        client.spin(2)
        corners.append(bearing(client, "jogged_to_deg"))
        assert corners[-1] == pytest.approx(np.degrees(client.commands[-1].position), abs=0.06)
    (least_pan, least_tilt), (most_pan, most_tilt) = corners
    zone = [least_pan, most_pan, least_tilt, most_tilt]
    assert "in the order" in client.set(select_zones_deg=zone[::-1]).reason
    assert client.set(select_zones_deg=zone, select_masks_deg=[0, 5, 0, 5]).successful

    client.until(lambda: markers)
    drawn, mask = markers[-1].markers
    assert (drawn.ns, mask.ns, drawn.header.frame_id) == ("zones", "masks", "base_link")
    pans = np.degrees([np.arctan2(point.y, point.x) for point in drawn.points])
    assert [pans.min(), pans.max()] == pytest.approx([least_pan, most_pan], abs=0.1)

    outside = client.every(0.05, lambda: client.send_point(at_bearing(-10)))
    client.until(lambda: "outside select_zones_deg" in client.said())
    outside.cancel()
    client.every(0.05, lambda: client.send_point(at_bearing(30, 20)))
    client.until(lambda: bearing(client, "aim_deg")[0] == 30)
    assert bearing(client, "jogged_to_deg") == corners[-1]


@pytest.mark.slow
def test_a_passer_with_another_id_who_stops_in_front_does_not_take_the_rig(client, start, tmp_path):
    def people(now, seed):
        left = now - 19 - min(max(now - 19, 0), 6)
        passer = stage.Person("passer", left, 1.0, is_wanted=False)
        return [stage.swaying(now, seed), passer][: 1 + (abs(left) < 4)]

    def look(camera):
        if client.commands and zooms:
            camera.pose, camera.half = list(client.commands[-1].position), tan(zooms[-1].data / 2)

    lecture = stage.Lecture(people, has_ids=True)
    write_parameters(tmp_path / "rig.yaml", lecture, *KIT)
    zooms = client.listen(Float64, "zoom_command")
    start("--params-file", str(tmp_path / "rig.yaml"), zoom_delay=0.0, require_feedback="false")
    filming = Filming(client, lecture, look)
    client.spin(stage.BEGINS + 1)
    rests_from = len(client.commands)
    client.spin(14)
    score = filming.score()
    assert (score.framed, score.kept, score.size > 0.45) == (1, 1, True)
    assert (
        np.degrees(np.ptp([each.position for each in client.commands[rests_from:]], 0)).max() < 0.5
    )


@pytest.mark.slow
@pytest.mark.real_time
def test_a_visca_camera_frames_the_presenter_rests_and_goes_wide_once_they_leave(client, tmp_path):
    place = {"left": 2.0}
    listener = stage.Person("listener", 0.5, 4.0, 0.0, 0.9)
    lecture = stage.Lecture(lambda *_: [stage.Person("presenter", place["left"]), listener])

    def rests_on_presenter():
        left, top, right, bottom = hall.camera.box(stage.Person("", 2.0)) / (1, 9 / 8, 1, 9 / 8)
        is_framed = abs(left + right) < 0.5 and -0.45 < top < -0.2 and bottom - top > 0.45
        return is_framed and not hall.motors.rates.any()

    def rests_in_wide_shot():
        return np.abs(hall.motors.positions / (1, 1, 0.01)).max() < 1 and not hall.motors.rates[0]

    with visca_hall(client, tmp_path, lecture) as hall:
        client.until(rests_on_presenter)
        client.every(0.1, lambda: place.update(left=min(place["left"] + 0.08, 5.5)))
        client.until(rests_in_wide_shot)
        client.until(lambda: "outside select_zones_deg" in client.said())
