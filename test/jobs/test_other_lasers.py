"""The laser jobs on clouds and multi-echo scans, on tf, and on odometry with a wrong stamp."""

from dataclasses import replace

import numpy as np
import pytest

from percept_ros import Odometry, Scan
from percept_ros.evaluation.filters import default_noise
from percept_ros.evaluation.trajectories import largest_aligned_error, pose_errors
from percept_ros.geometry.transforms import Transform
from percept_ros.io.trajectory_files import read_planar_tum
from percept_ros.lines import LINE_DTYPE
from percept_ros.maps.lines.line_map import LineMap
from percept_ros.recordings import open_recording
from percept_ros.simulation.drive import drive
from percept_ros.simulation.range_sensors import RIGS, RangeSensor, mounted
from percept_ros.simulation.tour import Tour
from support import read_csv
from support.range_sensors import (
    mounting_transform,
    planar_cloud,
    scan_message,
    write_timed_bag,
)
from support.rooms import ROOM, are_walls, room_scan
from support.sweeps import base_pose, moving_scan, walls_at


def trajectory(folder):
    return read_planar_tum(folder / "trajectory.tum")[1]


def write_drive(path, rig, tour, seed=0):
    """A bag of the tour with this sensor, drifting odometry and tf. Returns the true poses."""
    sensor, mounting = RIGS.get(rig, (None, mounted((0, 0, 0.1))))
    frame, rng = sensor.frame_id if sensor else "laser", np.random.default_rng(seed)
    poses = tour.poses[::2]
    entries = [(1000.15, "/tf_static", mounting_transform(frame, mounting))]  # After two clouds.
    for pose, (scan, odometry) in zip(
        poses, drive(tour.world, poses, default_noise, seed), strict=True
    ):
        if sensor:
            cloud = sensor.cloud(tour.world, pose, mounting, rng, scan.stamp)
        else:
            scan.ranges[rng.random(len(scan.ranges)) < 0.2] = np.inf
            cloud = planar_cloud(scan, dtype=np.float64)
        entries += [
            (scan.stamp, "/odom", Odometry(*odometry, scan.stamp)),
            (scan.stamp, "/points", cloud),
        ]
    write_timed_bag(path, entries)
    return poses


@pytest.mark.parametrize("rig", ["tilted lidar", "upside-down lidar", "depth camera", "planar"])
def test_a_drive_is_mapped_and_localised(percept, tmp_path, rig):
    tour, bag = Tour(seed=2, laps=0.4), tmp_path / "bag"
    truth = write_drive(bag, rig, tour)
    assert percept("slam", bag, "--out", tmp_path / "map")[::2] == (0, "")
    position, yaw = largest_aligned_error(trajectory(tmp_path / "map"), truth)
    assert position < 0.1
    assert yaw < 3
    LineMap.from_walls(tour.world.walls).save(tmp_path / "walls.yaml")
    start = "initial_pose:=" + " ".join(map(str, truth[0]))
    options = "--map", tmp_path / "walls.yaml", "-p", start
    assert percept("localize", bag, "--out", tmp_path / "path", *options)[0] == 0
    errors = pose_errors(trajectory(tmp_path / "path"), truth)
    assert np.hypot(*errors[:, :2].T).max() < 0.1
    assert np.degrees(np.abs(errors[:, 2]).max()) < 3


@pytest.mark.parametrize(
    "name", ["cloud.db3", "echoes.db3", "ros1_tf.bag", "reversed_sweep.db3", "handheld.db3"]
)
def test_the_recorded_situations_are_mapped(percept, data, tmp_path, name):
    folder = data / "laser/situations"
    # `handheld` has no tf, so only a parameter can say where its laser is on the base.
    options = ["-p", "laser_x:=0.1"] if name == "handheld.db3" else []
    assert percept("slam", folder / name, "--out", tmp_path, *options)[0] == 0
    truth = np.loadtxt((folder / name).with_suffix(".truth.txt"))[:, 1:]
    position, yaw = largest_aligned_error(trajectory(tmp_path), truth)
    assert position < 0.1
    assert yaw < 3


def test_a_laser_scan_is_preferred_and_any_topic_can_be_named(percept, tmp_path):
    scans = [room_scan(stamp=stamp) for stamp in (1, 2, 3)]
    entries = [
        (1, "/scan", scans[0]),
        (2, "/echoes", scan_message(scans[1], scans[1].ranges[:, None])),
        (3, "/points", planar_cloud(scans[2])),
    ]

    def stamp_of_lines(bag, *options):
        assert percept("lines", bag, "--out", tmp_path / "out", *options)[0] == 0
        lines = read_csv(tmp_path / "out/lines.csv", LINE_DTYPE)
        assert are_walls(lines, ROOM.lines_from(np.zeros(3)))
        return lines["stamp"][0]

    bags = [write_timed_bag(tmp_path / f"bag{k}", entries[k:]) for k in range(3)]
    assert [stamp_of_lines(bag) for bag in bags] == [1, 2, 3]
    assert [stamp_of_lines(bags[0], "--topic", topic) for _, topic, _ in entries] == [1, 2, 3]
    assert open_recording(bags[0]).choose(Scan).name == "/scan"


def test_the_lines_of_a_tilted_sensor_are_in_the_base_frame(percept, tmp_path):
    sensor, mounting = RangeSensor.lidar(), mounted((0.2, 0, 0.6), pitch=12)
    cloud = sensor.cloud(ROOM, np.zeros(3), mounting, np.random.default_rng(0), 1)
    entries = [(1, "/points", cloud), (2, "/tf_static", mounting_transform("lidar", mounting))]
    bag = write_timed_bag(tmp_path / "bag", entries)
    assert "in the frame base_link" in percept("lines", bag, "--out", tmp_path)[1]
    assert are_walls(read_csv(tmp_path / "lines.csv", LINE_DTYPE), ROOM.lines_from(np.zeros(3)))
    status, _, error = percept("lines", bag, "--out", tmp_path, "-p", "min_height:=2")
    assert status
    assert "must be below max_height" in error


@pytest.mark.parametrize("error", [0, 1, 60, 1e8, -1, -900])
@pytest.mark.parametrize(("topic", "stray"), [("/odom", 0), ("/odom", 40), ("/tf", 0), ("/tf", 40)])
def test_scans_are_deskewed_with_tf_and_despite_a_wrong_stamp(
    percept, tmp_path, topic, stray, error
):
    # The scans are too far apart to show the motion themselves.
    mount, stamps = (0.4, 0.1, 2.5), 1000 + np.array([0.75, 1.85, 2.95])
    entries = [(1000, "/tf_static", Transform.planar("base_link", "laser", mount))]
    entries += [(stamp, "/scan", moving_scan(stamp, mount)) for stamp in stamps]
    for k, time in enumerate(1000 + np.arange(0, 4, 0.02)):
        pose = base_pose(time)
        item = Odometry(*pose) if topic == "/odom" else Transform.planar("odom", "base_link", pose)
        entries.append((time, topic, replace(item, stamp=time + error * (k == stray))))
    options = ["-plaser_x:=0.4", "-plaser_y:=0.1", "-plaser_yaw:=2.5"] if topic == "/odom" else []
    bag = write_timed_bag(tmp_path / "bag", entries)
    assert percept("lines", bag, "--out", tmp_path, *options)[0] == 0
    lines = read_csv(tmp_path / "lines.csv", LINE_DTYPE)
    for index, stamp in enumerate(stamps):
        assert are_walls(lines[lines["scan"] == index], walls_at(stamp, mount))
