import re

import numpy as np
import pytest

from percept_ros.evaluation.trajectories import relation_errors
from percept_ros.geometry.poses import between_all
from percept_ros.io.trajectory_files import read_planar_tum
from percept_ros.maps.files import open_map
from percept_ros.maps.lines import segments
from percept_ros.simulation.tour import Tour
from support.drives import readings, worst, write_log

TOUR = Tour(1)
POSES = TOUR.poses[:120:2]


def trajectory(folder):
    return read_planar_tum(folder / "trajectory.tum")


@pytest.mark.parametrize(
    ("log", "scans", "metres", "degrees"),
    [("intel", 13631, 0.0229, 0.453), ("fr079", 4934, 0.0452, 0.538)],
)
def test_the_public_logs_are_mapped_as_well_as_by_cartographer(
    percept, data, tmp_path, caplog, log, scans, metres, degrees
):
    assert percept("slam", data / f"laser/carmen/{log}.clf.bz2", "--out", tmp_path)[0] == 0
    stamps, poses = trajectory(tmp_path)
    errors = relation_errors(stamps, poses, np.loadtxt(data / f"laser/carmen/{log}.relations"))
    assert (len(poses), errors[0] < metres, errors[1] < degrees) == (scans, True, True), errors
    assert not re.search("gap|clock|stamp", caplog.text)  # Intel's stamps come in bursts.


def test_a_real_bag_is_mapped_and_localised(percept, data, tmp_path):
    bag, floor_map = (
        data / "laser/bags/rplidar_db3",
        data / "laser/bags/rplidar_maps/mac_1st_floor_9_23.yaml",
    )
    status, output, errors = percept(
        "localize",
        bag,
        "--map",
        floor_map,
        "--out",
        tmp_path / "l",
        "-p",
        "initial_pose:=7 -8.3 1.4",
    )
    assert (status, errors) == (0, "")
    assert float(re.search(r"within ([\d.]+) cm", output)[1]) < 5
    _, localised = trajectory(tmp_path / "l")
    start = " ".join(map(str, localised[0]))
    assert percept("slam", bag, "--out", tmp_path / "s", "-p", f"initial_pose:={start}")[0] == 0
    assert worst(trajectory(tmp_path / "s")[1], localised) < 0.2
    assert segments.lengths(open_map(tmp_path / "s/line_map.yaml")[0].segments).max() > 6


def test_every_scan_gets_a_row_and_a_restart_loses_no_map(percept, tmp_path, caplog):
    drive = readings(TOUR.world, POSES)
    log = write_log(tmp_path / "twice.log", drive + drive[:30])
    rows = log.read_text().splitlines(keepends=True)
    log.write_text("".join([*rows[:10], rows[10][:200] + "\n", *rows[11:]]))
    status, *_ = percept("slam", log, "--out", tmp_path)
    stamps, poses = trajectory(tmp_path)
    assert (status, len(stamps)) == (0, 90)
    assert worst(poses[11:60], POSES[11:]) < 0.02
    assert worst(between_all(poses[61], poses[61:]), between_all(POSES[1], POSES[1:30])) < 0.02
    assert ("skipped message 10" in caplog.text, "a new run starts" in caplog.text) == (True, True)
    assert worst(poses[60], POSES[0]) < 0.3
    assert len(np.loadtxt(tmp_path / "run_1/keyframes.tum")) > len(
        np.loadtxt(tmp_path / "keyframes.tum")
    )


def test_refusals_name_the_cause_and_leave_earlier_results(percept, tmp_path):
    log, out = write_log(tmp_path / "a.log", readings(TOUR.world, POSES[:8])), tmp_path / "out"
    assert percept("slam", log, "--out", out)[0] == 0
    before = {path: path.read_bytes() for path in out.iterdir()}
    for arguments, cause in [
        (["localize"], "a map is needed"),
        (["localize", "--map", out / "map.pgm"], "give the YAML file"),
        (["localize", "--map", out / "none.yaml"], "No such file"),
        (["slam", "-p", "initial_pose:=1 2"], "three numbers"),
        (["slam", "-p", f"resume:={out}"], "choose another --out"),
        (
            ["slam", "-p", f"resume:={out}/slam_state.npz", "-p", "initial_pose:=3.3 1.7 0"],
            "is an input",
        ),
        (["slam", "--loops", out / "map.yaml"], "query_stamp"),
    ]:
        status, _, errors = percept(*arguments, log, "--out", out)
        assert (status, errors.count("\n"), cause in errors) == (1, 1, True), errors
    assert {path: path.read_bytes() for path in out.iterdir()} == before
