import numpy as np
from std_msgs.msg import String
from support.drive import at_bearing
from support.graph import LATCHED


def test_the_state_is_latched_and_does_not_flicker_at_the_tolerances_edge(client, start):
    start(on_target_tolerance=0.02)
    states = client.listen(String, "pan_tilt/state", LATCHED)
    client.until(lambda: states)
    random, sending = np.random.default_rng(0), {"off": 0.0, "target": 30}

    def report():
        pan = np.degrees(client.commands[-1].position[0]) if client.commands else 0
        client.send_joints(pan=pan + sending["off"] * random.uniform(0.8, 1.2), tilt=0, roll=0)
        client.send_point(at_bearing(sending["target"]))

    report()
    client.every(0.02, report)
    client.until(lambda: states[-1].data == "on_target")
    sending["off"] = np.degrees(0.02)
    client.spin(1.5)
    assert [each.data for each in states] == ["idle", "slewing", "on_target"]
    sending.update(off=0.0, target=60)
    client.until(lambda: [each.data for each in states[3:]] == ["slewing", "on_target"])
    client.forget("pan_tilt/state")
    late = client.listen(String, "pan_tilt/state", LATCHED)
    client.until(lambda: [each.data for each in late] == ["on_target"])
