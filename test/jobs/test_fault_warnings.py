"""`percept slam` on faulty input: one warning for each fault, and honest rows in `poses.csv`."""

import re
from dataclasses import replace

import numpy as np
import pytest

from percept_ros.evaluation.trajectories import pose_errors
from percept_ros.geometry.poses import between_all
from percept_ros.io.trajectory_files import read_planar_tum
from percept_ros.jobs.shared.fault_log import FaultLog
from percept_ros.jobs.shared.pose_table import POSE_DTYPE
from percept_ros.jobs.slam import SlamJob
from percept_ros.recordings import open_recording
from percept_ros.simulation.tour import Tour
from percept_ros.slam import LineSlam, SlamState
from support.browser import find
from support.clock_steps import DRIVE, STAMPS, STEP_TIME, stepped_messages
from support.drives import readings, worst, write_log
from support.robot_bags import write_robot_bag

TRUE = between_all(DRIVE.poses_at(STAMPS)[0], DRIVE.poses_at(STAMPS))
TOUR = Tour(1)


@pytest.fixture
def slam(percept, tmp_path, caplog):
    """Maps a recording or a list of messages. Returns the warnings and the rows of poses.csv."""

    def run(source, *options):
        if isinstance(source, list):
            source = write_robot_bag(tmp_path / "bag", source)
        caplog.clear()
        assert percept("slam", source, "--out", tmp_path / "out", *options)[0] == 0
        rows = np.loadtxt(tmp_path / "out/poses.csv", POSE_DTYPE, delimiter=",", skiprows=1)
        return list(caplog.messages), rows

    return run


def poses_of(rows):
    return np.column_stack([rows["x"], rows["y"], rows["yaw"]])


def error_of(rows, kept=slice(None)):
    poses = poses_of(rows)
    return worst(between_all(poses[0], poses), TRUE[kept])


def with_scans(change, messages=None):
    """The drive's messages, with `change(index, scan)` in place of each scan, unless it is None."""
    result, indices = [], iter(range(len(STAMPS)))
    for topic, time, message in messages or stepped_messages(0):
        if changed := change(next(indices), message) if topic == "/scan" else message:
            result.append((topic, time, changed))
    return result


def covered(*ranges):
    def change(index, scan):
        is_covered = any(index in indices for indices in ranges)
        return replace(scan, ranges=scan.ranges * np.nan) if is_covered else scan

    return with_scans(change)


@pytest.mark.parametrize("through", ["/tf", "/odom"])
@pytest.mark.parametrize("size", [-5, -1, 4, 30])
def test_a_step_of_the_clock_is_not_also_a_gap(slam, size, through):
    (warning,), rows = slam(stepped_messages(size, through))
    assert f"by {abs(size):.1f} s" in warning
    assert warning.count("message 35") == 1
    assert error_of(rows) < 0.05


@pytest.mark.parametrize("size", [-20, 20])
def test_one_wrong_stamp_is_named_as_such(slam, size):
    messages = with_scans(lambda k, scan: replace(scan, stamp=scan.stamp + size * (k == 30)))
    (warning,), _ = slam(messages)
    assert ("stamp" in warning, "message 30" in warning) == (True, True), warning


def test_several_gaps_get_one_warning_with_the_longest(slam):
    kept = np.r_[:12, 28:40, 61:70]
    (warning,), rows = slam(with_scans(lambda k, scan: scan if k in kept else None))
    assert warning == (
        "there is a gap of 3.1 s in the scans (2 times: at 4.0 s, message 12; at 8.7 s, message 24)"
    )
    assert error_of(rows, kept) < 0.05


def test_odometry_that_ends_is_not_also_said_to_stand(slam):
    messages = [m for m in stepped_messages(0) if m[0] == "/scan" or m[1] < STEP_TIME]
    (warning,), rows = slam(messages)
    assert re.match(r"3\d of 70 scans have no odometry.* to the end, messages 3\d to 69", warning)
    assert error_of(rows) < 0.05


def test_a_covered_laser_is_one_fault(slam):
    messages = covered(range(20, 26), range(55, 58))
    (warning,), rows = slam(messages)
    assert "the laser sees too little" in warning
    assert re.search("2 times: .* messages 20 to 25; .* messages 55 to 57", warning)
    assert np.flatnonzero(rows["state"] == "lost").tolist() == [*range(20, 26), *range(55, 58)]


def test_a_flood_of_other_warnings_hides_no_fault(slam, tmp_path):
    drive = readings(TOUR.world, TOUR.poses[:40])
    log = write_log(tmp_path / "a.log", drive, 100 + 0.2 * np.arange(40) + 9 * (np.arange(40) > 30))
    log.write_text("ROBOTLASER1 damaged\n" * 15 + log.read_text())
    *others, last = slam(log)[0]
    assert (others[-1], "message 46" in last) == ("further warnings are left out", True)


def test_a_drive_that_ends_lost_is_saved(slam, tmp_path):
    (warning,), rows = slam(covered(range(50, 70)))
    assert "to the end, messages 50 to 69" in warning
    assert rows["state"].tolist() == ["tracking"] * 50 + ["lost"] * 20
    assert rows["var_x"][50:].min() > 1 > 0.01 > rows["var_x"][:50].max()
    assert SlamState.load(tmp_path / "out").stamps.max() <= STAMPS[49]


def test_the_poses_of_all_runs_are_optimised_and_within_their_covariances(slam, tmp_path):
    drive = readings(TOUR.world, TOUR.poses[:120:2])
    (warning,), rows = slam(write_log(tmp_path / "twice.log", drive + drive[:30]))
    assert ("a new run starts" in warning, "skipped message 60" in warning) == (True, True)
    stamps, trajectory = read_planar_tum(tmp_path / "out/trajectory.tum")
    assert rows["stamp"] == pytest.approx(np.delete(stamps, 60), abs=1e-6)
    assert worst(poses_of(rows), np.delete(trajectory, 60, axis=0)) < 1e-6
    # The first run's map frame is the odometry's, which starts at the true pose.
    errors = pose_errors(poses_of(rows[:60]), TOUR.poses[:120:2])[1:]
    stds = np.sqrt([rows[name][1:60] for name in ("var_x", "var_y", "var_yaw")]).T
    assert ((np.abs(errors) < 5 * stds).all(), stds.max() < 0.1) == (True, True)


def test_the_job_writes_the_poses_and_covariances_of_line_slam(slam, tmp_path):
    # The robot is kidnapped, so that some scans are lost.
    drive = readings(TOUR.world, TOUR.poses[:240:2], TOUR.poses[100:180:2])
    log = write_log(tmp_path / "a.log", drive, 100 + 0.2 * np.arange(len(drive)))
    _, rows = slam(log)
    assert ("lost" in rows["state"], rows["state"][-1]) == (True, "tracking")

    recording = open_recording(log)
    job = SlamJob(SlamJob.defaults, recording, topic := recording.choose_laser())
    plain = LineSlam(SlamJob.defaults, job.odometry_source)
    estimates, offset_covariances = [], []
    for record in job.records(recording, topic):
        scan, source = record.decode(), job.odometry_source
        odometry, mounting = source.pose_at(scan.stamp), source.mounting(scan.frame_id)
        estimates.append(plain.process(scan, odometry, mounting))
        offset_covariances.append(plain.offset_covariance)
    plain.finish()
    assert poses_of(rows) == pytest.approx(plain.trajectory(estimates), abs=1e-9)
    assert rows["var_x"] == pytest.approx(plain.covariances(estimates, offset_covariances)[:, 0, 0])
    assert rows["state"].tolist() == [estimate.state for estimate in estimates]


def test_the_report_shows_each_warning_where_it_happened(slam, browser, tmp_path):
    (warning,), _ = slam(covered(range(21, 29)))
    browser.get((tmp_path / "out/report.html").as_uri())
    (item,) = find(browser, "ol.spans li")
    assert item.text == f"From 3.0 to 4.0 s: {warning.partition(' (')[0]}"
    assert len(find(browser, "svg .lost")) >= 1


def logged(**indices_by_kind):
    log = FaultLog()
    for index in range(1000):
        kinds = (kind for kind, indices in indices_by_kind.items() if index in indices)
        log.add(index, {kind.replace("_", " "): f"{kind} {index}" for kind in kinds})
    warnings = log.warnings(0.1 * np.arange(1000), range(1000))
    return [(e.first, e.last, str(warning)) for warning in warnings for e in warning.episodes]


def test_a_fault_that_flickers_is_one_episode_and_a_long_list_is_cut():
    spans = logged(blind=[*range(100, 200, 5), 300, 400, 500, 600])
    assert [span[:2] for span in spans] == [(100, 195), *((k, k) for k in (300, 400, 500, 600))]
    (text,) = {text for _, _, text in spans}
    assert ("5 times" in text, "500" in text) == (True, False)
    assert text.endswith("and last at 60.0 s, message 600)")


def test_a_wrong_mounting_explains_only_what_comes_before_it_is_corrected():
    spans = logged(mounting=range(20, 1000), odometry_stands=[*range(10, 20), *range(500, 600)])
    assert [(first, text.split(" (")[0]) for first, _, text in spans] == [
        (20, "mounting 999"),
        (500, "odometry_stands 599"),
    ]


def test_a_loss_is_told_with_its_cause_unless_it_has_none():
    caused, own = logged(gap=[100], lost=[*range(100, 150), *range(700, 710)])
    assert "the pose is lost for 50 scans because of that" in caused[2]
    assert own[:2] == (700, 709)
