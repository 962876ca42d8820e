"""`percept localize` on drives with the faults of ordinary robots, in a clean drive's map."""

import numpy as np
import pytest

from percept_ros.cli import main
from percept_ros.evaluation.trajectories import pose_errors
from percept_ros.io.trajectory_files import read_planar_tum
from support.situations import WARNINGS

START = "initial_pose:=2 1.7 0"  # The true first pose of every drive.


@pytest.fixture(scope="module")
def plain_map(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("map")
    assert main(["slam", f"{data}/laser/situations/plain.db3", "--out", str(out), "-p", START]) == 0
    return out / "map.yaml"


@pytest.mark.parametrize(("name", "phrase"), WARNINGS.items())
def test_every_pose_is_right_and_each_fault_is_named_once(
    plain_map, percept, data, caplog, tmp_path, name, phrase
):
    path = data / "laser/situations" / name
    assert percept("localize", path, "--map", plain_map, "--out", tmp_path, "-p", START)[0] == 0
    true = np.loadtxt(path.with_suffix(".truth.txt"))[:, 1:]
    errors = pose_errors(read_planar_tum(tmp_path / "trajectory.tum")[1], true)
    assert np.hypot(*errors[:, :2].T).max() < 0.1
    # The heading is the laser's until the robot has driven far enough to show the mounting.
    settled = 20 if name == "no_mounting.db3" else 0
    assert np.degrees(np.abs(errors[settled:, 2]).max()) < 3
    assert len(caplog.messages) == bool(phrase), caplog.messages
    assert all(phrase in warning for warning in caplog.messages)
    assert not phrase or phrase in (tmp_path / "report.html").read_text()
