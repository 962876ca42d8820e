"""`percept slam` on recordings with the faults of ordinary robots, simulated and real."""

import numpy as np
import pytest

from percept_ros.io.trajectory_files import read_planar_tum
from percept_ros.maps.files import open_map
from percept_ros.maps.lines import segments
from support.situations import WARNINGS


def mapped(percept, caplog, path, out, *options):
    """The (n, 3) poses that the job finds, and its warnings."""
    assert percept("slam", path, "--out", out, *options)[0] == 0
    return read_planar_tum(out / "trajectory.tum")[1], list(caplog.messages)


def assert_warnings(warnings, phrases):
    assert len(warnings) == len(phrases), warnings
    assert all(any(phrase in warning for warning in warnings) for phrase in phrases), warnings


@pytest.mark.parametrize(
    ("name", "phrase"),
    [*WARNINGS.items(), ("reversed_sweep.db3", None), ("cloud.db3", None), ("echoes.db3", None)],
)
def test_every_pose_is_right_and_each_fault_is_named_once(
    percept, data, caplog, tmp_path, name, phrase
):
    path = data / "laser/situations" / name
    poses, warnings = mapped(percept, caplog, path, tmp_path)
    true = np.loadtxt(path.with_suffix(".truth.txt"))[:, 1:]
    # The rigid alignment of least squares, with positions as complex numbers.
    found, wanted = (p[:, :2] @ [1, 1j] - np.mean(p[:, :2] @ [1, 1j]) for p in (poses, true))
    turn = np.angle(np.vdot(found, wanted))
    assert np.abs(found * np.exp(1j * turn) - wanted).max() < 0.1
    assert np.abs(np.angle(np.exp(1j * (poses[:, 2] + turn - true[:, 2])), deg=True)).max() < 3
    assert_warnings(warnings, [phrase] if phrase else [])


@pytest.mark.parametrize(
    ("name", "phrases", "wall_length"),
    [
        ("rplidar_db3", [], 6),
        ("neato_ros1.bag", [], 2),
        # The driver loses two scans' ranges. The building's walls are curved.
        ("turtlebot3_db3", ["own body", "sees too little"], 1),
        # The laser also sees the person who carries the robot.
        ("carried_ros1.bag", ["a gap of 5.5 s", "the robot stands", "moves with it"], 4),
    ],
)
def test_real_robots_leave_a_clear_path_and_long_walls(
    percept, data, caplog, tmp_path, name, phrases, wall_length
):
    path = data / "laser/bags" / name
    poses, warnings = mapped(percept, caplog, path, tmp_path, "--topic", "/scan")
    assert_warnings(warnings, phrases)
    line_map, _ = open_map(tmp_path / "line_map.yaml")
    assert segments.lengths(line_map.segments).max() > wall_length
    _, grid = open_map(tmp_path / "map.yaml")
    occupied = grid.cell_centres(np.argwhere(grid.occupied)[:, ::-1]) @ [1, 1j]
    assert np.abs(occupied[:, None] - poses[:, :2] @ [1, 1j]).min() > grid.resolution
