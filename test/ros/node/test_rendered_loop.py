import subprocess
import sys

import numpy as np
import pytest
from support import require
from support.drive import rms
from support.rendered import Studio, load_mujoco, places, run_loop
from support.simulated_time import SimulatedClient


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info < (3, 11), reason="MuJoCo needs Python 3.11")
def test_the_node_keeps_one_marker_among_others_in_rendered_images(
    client, tmp_path, record_property
):
    require(mujoco := load_mujoco(), "MuJoCo with OSMesa")
    pytest.importorskip("cv2")
    studio = Studio(mujoco)
    with studio.renderer:
        result = run_loop(client, tmp_path / "node.log", studio, seconds=10)
    errors = result.errors[300:]
    report = f"{rms(errors):.2f} deg RMS, median {np.median(errors):.2f}, worst {errors.max():.2f}"
    record_property("error", report)
    print(report)
    assert np.mean([len(markers) > 1 for markers in result.found]) > 0.5
    assert any(markers and 0 not in markers for markers in result.found), "it was never hidden"
    assert rms(errors) < 1.5, report
    assert errors.max() < 6, report


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info < (3, 11), reason="MuJoCo needs Python 3.11")
def test_a_reversed_servo_and_a_camera_on_its_side_are_found_calibrated_and_kept(tmp_path):
    require(mujoco := load_mujoco(), "MuJoCo with OSMesa")
    pytest.importorskip("cv2")
    file, command = tmp_path / "my_rig.yaml", []
    file.write_text("/**:\n  ros__parameters:\n    max_velocity: 3.0  # gently\n")
    arguments, behind = ("--params-file", str(file)), [(-5, 0, 0), (-5, 1, 0)]

    def calibrated(t):
        if t > 5 and not command:
            words = [sys.executable, "-m", "rot_orient", "calibrate", file, "--reversed", "pan"]
            pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}
            command.append(subprocess.Popen(words, **pipes))
        return command and command[0].poll() is not None

    studio = Studio(mujoco, miswired=True)
    studio.places = lambda t: [places(min(t, 4.5))[0], *behind]
    with studio.renderer, SimulatedClient() as client:
        try:
            first = run_loop(
                client,
                tmp_path / "1.log",
                studio,
                90,
                each_image=None,
                arguments=arguments,
                until=calibrated,
            )
        finally:
            said = command and (command[0].kill() or command[0].communicate()[0])
    print(said, f"unaided: {rms(first.errors[250:450]):.2f} deg RMS")
    assert "mounting_matrix: [" in (tmp_path / "1.log").read_text()
    assert first.errors[250:450].max() < 4
    assert command[0].returncode == 0
    assert "pan servo is reversed" in said
    assert "# gently" in file.read_text()

    studio = Studio(mujoco, miswired=True)
    studio.places = lambda t: [places(t)[0], *behind]
    with studio.renderer, SimulatedClient() as client:
        client.listen_to_tf()
        again = run_loop(
            client, tmp_path / "2.log", studio, 6, each_image=None, arguments=arguments
        )
        camera = client.pose("camera_optical_frame", "base_link")
    print(f"after a restart: {rms(again.errors[100:]):.2f} deg RMS")
    assert again.errors[100:].max() < 1.5
    assert "mounting" not in (tmp_path / "2.log").read_text()
    really = -studio.data.camera("rig").xmat.reshape(3, 3)[:, 2]
    assert np.degrees(np.linalg.norm(camera[:3, 2] - really)) < 2
