"""Deskewing, for a robot that drives and turns at 1.7 rad/s during a laser sweep of 120 ms."""

import numpy as np
import pytest

from percept_ros import InputError, Odometry, Scan
from percept_ros.geometry.odometry_buffer import OdometryBuffer
from percept_ros.lines import LineExtractor, SweepCorrector
from percept_ros.recordings import open_recording
from support.rooms import are_walls
from support.sweeps import BEAMS, RATE, SPEED, SWEEP, base_pose, moving_scan, walls_at


def make_corrector(**parameters):
    odometry = OdometryBuffer()
    for stamp in np.arange(-1, 4, 0.02):
        odometry.add(Odometry(*base_pose(stamp), stamp))
    return SweepCorrector(LineExtractor(**parameters), odometry)


def test_a_stated_velocity_leaves_the_walls_straight():
    scan, extractor = moving_scan(0), LineExtractor()
    assert are_walls(extractor.extract(scan, velocity=(SPEED, 0, RATE)), walls_at(0), 0.005)
    assert not are_walls(extractor.extract(scan), walls_at(0), 0.05)


def test_a_stated_path_leaves_the_walls_straight():
    scan, extractor = moving_scan(0), LineExtractor()
    path = [base_pose(time) for time in np.linspace(0, SWEEP * (1 - 1 / BEAMS), 9)]
    assert are_walls(extractor.extract(scan, path=path), walls_at(0), 0.005)
    for bad_path in (path[:1], np.array(path)[:, :2], np.array(path) * np.nan):
        with pytest.raises(InputError, match="two or more finite rows"):
            extractor.extract(scan, path=bad_path)


def test_without_odometry_the_scans_show_the_motion():
    corrector = SweepCorrector(LineExtractor())
    stamps = np.arange(0, 2, SWEEP)
    straight = [are_walls(corrector.extract(moving_scan(t), 0), walls_at(t)) for t in stamps]
    assert all(straight[1:])
    assert corrector.applied_velocity == pytest.approx([SPEED, 0, RATE], abs=0.05)


@pytest.mark.parametrize("upside_down", [False, True])
def test_the_velocity_is_derived_from_odometry_and_the_mounting(upside_down):
    mount = (0.4, -0.2, 2.0)
    corrector = make_corrector(
        laser_x=0.4, laser_y=-0.2, laser_yaw=2, laser_upside_down=upside_down
    )
    for stamp in np.arange(0, 2, 0.12):
        walls = walls_at(stamp, mount) * [-1 if upside_down else 1, 1]
        scan = moving_scan(stamp, mount, upside_down=upside_down)
        assert are_walls(corrector.extract(scan, 0), walls)


def test_a_reversed_sweep_direction_is_detected():
    corrector = make_corrector()
    stamps = np.arange(0, 2, 0.12)
    straight = [
        are_walls(corrector.extract(moving_scan(t, direction=-1), 0), walls_at(t)) for t in stamps
    ]
    assert corrector.direction == -1
    assert all(straight[5:])


def test_no_deskewing_of_a_lone_scan_without_odometry_or_when_turned_off():
    for corrector, stamp in [(make_corrector(), 9), (make_corrector(deskew="none"), 1)]:
        scan = moving_scan(stamp)
        assert corrector.extract(scan, 0).tolist() == LineExtractor().extract(scan).tolist()


@pytest.mark.parametrize("laser_yaw", [0, np.pi / 2], ids=["mounting unknown", "mounting stated"])
def test_a_real_rplidar_gets_longer_lines(data, laser_yaw):
    recording = open_recording(data / "laser/bags/rplidar_db3")
    corrector = SweepCorrector(LineExtractor(laser_yaw=laser_yaw), OdometryBuffer())
    for reading in recording.odometry():
        corrector.odometry.add(reading)
    scans = [record.decode() for record in recording.read([recording.choose(Scan)])]
    corrected = sum(np.linalg.norm(corrector.extract(scan, 0)["points"]) for scan in scans)
    uncorrected = sum(np.linalg.norm(LineExtractor().extract(scan)["points"]) for scan in scans)
    assert corrector.direction == -1
    assert corrected > 1.02 * uncorrected
