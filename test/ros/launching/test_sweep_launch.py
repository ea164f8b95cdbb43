import csv
import json
import shutil
import tempfile
import unittest
from pathlib import Path

import pytest
from support import launching

SWEEP = "duration: 2\nsettle: 1\nsweep: {sensing.latency: [0.02, 0.1]}\n"


@pytest.mark.launch_test
def generate_test_description():
    from launch_testing.util import KeepAliveProc

    folder = Path(tempfile.mkdtemp(prefix="rot_orient-"))
    (folder / "sweep.yaml").write_text(SWEEP)
    sweep = launching.include(
        "experiment", scenario=str(folder / "sweep.yaml"), out=str(folder / "out")
    )
    return launching.describe(sweep, KeepAliveProc()), {"folder": folder}


class TestSweep(unittest.TestCase):
    def test_it_ends_by_itself(self, proc_info):
        proc_info.assertWaitForShutdown(process="sweep", timeout=180)


@launching.post_shutdown_test()
class TestResults(unittest.TestCase):
    def test_each_run_has_gone_through_the_node(self, proc_info, folder):
        self.addCleanup(shutil.rmtree, folder)
        launching.assert_clean_exits(proc_info, process="sweep")
        assert json.loads((folder / "out/summary.json").read_text())["engine"] == "ros"
        with (folder / "out/sweep.csv").open() as file:
            rows = [(row["sensing.latency"], row["failure"]) for row in csv.DictReader(file)]
        assert rows == [("0.02", ""), ("0.1", "")]
