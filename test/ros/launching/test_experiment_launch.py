import json
import shutil
import tempfile
import unittest
from pathlib import Path

import pytest
from support import launching


@pytest.mark.launch_test
def generate_test_description():
    from launch_testing.util import KeepAliveProc

    out = Path(tempfile.mkdtemp(prefix="rot_orient-"))
    experiment = launching.include("experiment", scenario="demo", out=str(out))
    return launching.describe(experiment, KeepAliveProc()), {"out": out}


class TestExperiment(unittest.TestCase):
    def test_the_source_ends_by_itself(self, proc_info):
        proc_info.assertWaitForShutdown(process="target_source", timeout=90)


@launching.post_shutdown_test()
class TestResults(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        for name in ("target_source", "pan_tilt", "simulated_rig"):
            launching.assert_clean_exits(proc_info, process=name)

    def test_the_results_show_the_camera_on_target(self, out):
        self.addCleanup(shutil.rmtree, out)
        assert {each.name for each in out.iterdir()} == {
            "summary.json",
            "samples.csv",
            "report.html",
        }
        summary = json.loads((out / "summary.json").read_text())
        assert summary["engine"] == "ros"
        assert summary["rms_error_deg"] < 1.0
