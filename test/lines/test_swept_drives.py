"""Deskewing on drives with sudden starts and turns, whatever the driver and the odometry do."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from percept_ros.evaluation.lines import LineScore
from percept_ros.evaluation.swept_drives import mapping_error, odometry_history
from percept_ros.geometry.odometry_buffer import OdometryBuffer
from percept_ros.lines import LineExtractor, SweepCorrector
from percept_ros.lines.laser_status import laser_status
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.swept_drive import SweptDrive
from percept_ros.simulation.tour import Tour

FAST = SweptDrive(seed=500, speed=1.2, turn_rate=2.5, scan_rate=6)
SCANS = 90  # Through the first turn of that drive.


def score_lines(drive, corrector):
    score = LineScore(at_segment=True)
    for scan, pose in zip(islice(drive.scans(), SCANS), drive.poses_at(drive.stamps), strict=False):
        score.add(corrector.extract(scan, 0), drive.world, pose, drive.laser)
    return score


@pytest.mark.parametrize(
    ("drive", "with_odometry"),
    [
        (replace(FAST, reversed_beams=True, mounting=(0.2, 0, 3)), True),
        (SweptDrive(501, 0.8, 1.8, 8, stamp_position=1), True),
        (SweptDrive(502, 1.5, 3, 5.5), False),
        (SweptDrive(503, 1.4, 2, 7, reversed_beams=True, sways=True), False),
        (SweptDrive(504, 1.5, 2.5, 10, Laser(540, -2.36, 4.72, range_std=0.02)), False),
    ],
)
def test_every_scan_is_mapped_within_10_cm_and_3_degrees(drive, with_odometry):
    distance, degrees = mapping_error(drive, with_odometry)
    assert distance < 0.1
    assert degrees < 3


def test_such_a_drive_needs_deskewing():
    assert mapping_error(FAST, with_odometry=True, deskew="none")[1] > 3


@pytest.mark.parametrize(
    ("habits", "order", "position"),
    [
        ({}, "in the order listed", "start"),
        ({"reversed_beams": True}, "in reverse order", "start"),
        ({"reversed_beams": True, "stamp_position": 1}, "in reverse order", "end"),
        ({"stamp_position": 0.5}, "in the order listed", "middle"),
        ({"time_increment_scale": 0, "reversed_beams": True}, "in reverse order", "start"),
        ({"time_increment_scale": 0.05, "stamp_position": 1}, "in the order listed", "end"),
        ({"time_increment_scale": 4}, "in the order listed", "start"),
        ({"time_increment_scale": -1, "reversed_beams": True}, "in reverse order", "start"),
    ],
)
def test_the_order_of_the_beams_and_the_stamp_are_found(habits, order, position):
    drive = replace(FAST, **habits)
    corrector = SweepCorrector(LineExtractor(), odometry_history(drive))
    score = score_lines(drive, corrector)
    assert laser_status(corrector).facts["sweep"] == (
        f"166 ms, beams {order} (measured), stamped at the {position} (measured)"
    )
    assert score.false_fraction < 0.05
    assert 0.92 <= score.consistency <= 0.98


def test_a_stated_stamp_position_needs_no_odometry():
    drive = replace(FAST, stamp_position=1)
    stated = SweepCorrector(LineExtractor(stamp_position="end"))
    assert score_lines(drive, stated).false_fraction < 0.02
    assumed = SweepCorrector(LineExtractor())
    assert score_lines(drive, assumed).false_fraction > 0.1
    assert laser_status(assumed).facts["sweep"].endswith("stamped at the start (assumed)")


@pytest.mark.parametrize(
    "fault",
    [
        lambda k, reading: replace(reading, x=0, y=0, yaw=0),
        lambda k, reading: replace(reading, x=-reading.x, y=-reading.y),
        lambda k, reading: replace(reading, y=-reading.y, yaw=-reading.yaw),
        lambda k, reading: replace(reading, x=reading.x + 3 * (k // 97)),
        lambda k, reading: replace(reading, yaw=reading.yaw + 0.3 * (k // 97)),
    ],
    ids=["standing", "laser backwards", "laser upside down", "jumps", "slips"],
)
def test_wrong_odometry_does_not_bend_the_walls(fault):
    drive, odometry = replace(FAST, reversed_beams=True), OdometryBuffer()
    for k, reading in enumerate(drive.odometry()):
        odometry.add(fault(k, reading))
    assert score_lines(drive, SweepCorrector(LineExtractor(), odometry)).false_fraction < 0.02


@pytest.mark.parametrize(("yaw", "upside_down"), [(0, False), (2, False), (0, True), (-1, True)])
def test_a_mounting_that_is_not_stated_is_found(yaw, upside_down):
    drive = replace(FAST, mounting=(0.1, 0, yaw))
    corrector = SweepCorrector(LineExtractor(), odometry_history(drive))
    for scan in islice(drive.scans(), SCANS):
        mirrored = replace(scan, angle_min=-scan.angle_min, angle_increment=-scan.angle_increment)
        corrector.extract(mirrored if upside_down else scan, 0)
    assert corrector.tracker.mounting.yaw == pytest.approx(yaw, abs=0.03)
    assert corrector.tracker.mounting.upside_down == upside_down
    assert ("mounting" in laser_status(corrector).facts) == bool(yaw or upside_down)


@pytest.mark.parametrize("time_increment", [0, 0.1 / 720])
def test_scans_that_are_measured_at_once_are_left_alone(time_increment):
    tour, rng, corrector = Tour(5), np.random.default_rng(0), SweepCorrector(LineExtractor())
    for k, pose in enumerate(tour.poses[80:140]):
        scan = tour.laser.scan(tour.world, pose, rng, stamp=0.1 * k)
        corrector.extract(replace(scan, time_increment=time_increment), k)
        assert corrector.applied_path is None or (time_increment and k < 20)  # Until it turns.
    assert laser_status(corrector).facts["sweep"] == "all beams at once (measured)"


def test_a_jump_of_the_odometry_is_not_taken_for_a_wrong_mounting():
    odometry = OdometryBuffer()
    for k, reading in enumerate(replace(FAST, sways=True).odometry()):
        odometry.add(replace(reading, yaw=reading.yaw + 3 * (k == 29) - 3 * (k == 49)))
    corrector = SweepCorrector(LineExtractor(), odometry)
    for scan in islice(replace(FAST, sways=True).scans(), 20):
        corrector.extract(scan, 0)
        assert not corrector.tracker.mounting.upside_down


def test_a_laser_at_rest_in_a_corridor_is_not_corrected_by_noise():
    laser, rng = Laser(360, range_max=5, range_std=0.02), np.random.default_rng(0)
    corrector, corrected = SweepCorrector(LineExtractor()), 0
    for k in range(100):
        scan = laser.scan(FAST.world, np.array([8, 1.7, 0]), rng, stamp=k / 10)
        corrector.extract(replace(scan, time_increment=0.1 / 360), k)
        corrected += corrector.applied_path is not None
    assert corrected < 10


def test_lost_scans_do_not_change_the_scan_period():
    corrector = SweepCorrector(LineExtractor())
    for k, scan in enumerate(islice(FAST.scans(), 20)):
        if not 10 < k < 15:
            corrector.extract(scan, 0)
    assert corrector.tracker.timing.period == pytest.approx(1 / FAST.scan_rate)


def test_the_order_is_tested_again_when_deskew_changes():
    corrector = SweepCorrector(LineExtractor(deskew="forward"))
    for k, scan in enumerate(islice(replace(FAST, reversed_beams=True).scans(), 140)):
        if k == 100:
            corrector.extractor.parameters = corrector.extractor.parameters.updated(
                {"deskew": "auto"}
            )
        corrector.extract(scan, 0)
    assert corrector.direction == -1


def test_it_says_when_nothing_shows_the_motion():
    corrector = SweepCorrector(LineExtractor())
    for scan in islice(FAST.scans(), 0, None, 8):  # Over a second apart.
        corrector.extract(scan, 0)
    (problem,) = laser_status(corrector).problems
    assert "were not deskewed" in problem


def test_malformed_scans_among_good_ones_give_finite_lines():
    rng, corrector = (
        np.random.default_rng(0),
        SweepCorrector(LineExtractor(), odometry_history(FAST)),
    )
    for scan in FAST.scans():
        faults = [
            {"ranges": scan.ranges[: rng.choice([0, 1, 100])]},
            {"ranges": scan.ranges * rng.choice([np.nan, np.inf, -1, 1e-5, 1e300])},
            {"ranges": rng.uniform(0, 5, 360)},
            {"time_increment": rng.choice([np.nan, np.inf, 0, -1e-3])},
            {"stamp": rng.choice([0, np.nan, np.inf, scan.stamp - 0.3])},
            {"angle_increment": rng.choice([1e-12, -scan.angle_increment])},
        ]
        lines = corrector.extract(replace(scan, **rng.choice([*faults, {}, {}, {}])), 0)
        assert np.isfinite([lines[name] for name in ("alpha", "r", "cov_alpha_r")]).all()
        assert (lines["var_alpha"] > 0).all()
