"""A bag's tf and odometry reach the scans, or a warning says why they do not."""

from dataclasses import replace

import numpy as np
import pytest

from percept_ros import Odometry
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.geometry.transforms import Transform
from percept_ros.recordings import open_recording
from percept_ros.recordings.synchronized_scans import synchronized_scans
from support.robot_bags import write_robot_bag
from support.rooms import room_scan

STAMPS = 100 + 0.1 * np.arange(20)
SCANS = [("/scan", t, replace(room_scan(0), stamp=t, frame_id="/laser")) for t in STAMPS]
TF = [("/tf", t, Transform.planar("/odom", "/base_link", [t, 0, 0], t)) for t in STAMPS]
MOUNTING = "/tf_static", 100, Transform.planar("/base_link", "/laser", [0.1, 0, 3])


def read(path, topic=None):
    """Each scan's odometry pose and mounting, and all warnings."""
    recording, source = open_recording(path), OdometrySource()
    poses, mountings = [], []
    for record in synchronized_scans(recording, recording.choose_laser(topic), source, 2.0):
        scan = record.decode()
        poses.append(source.pose_at(scan.stamp))
        mountings.append(source.mounting(scan.frame_id))
    return poses, mountings, recording.warnings + source.problems()


@pytest.mark.parametrize("tf_type", ["tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"])
def test_both_types_of_ros1_tf_are_read(tmp_path, tf_type):
    bag = write_robot_bag(tmp_path / "a.bag", [MOUNTING, *TF, *SCANS], "ros1", tf_type)
    poses, mountings, warnings = read(bag)
    assert np.array(poses)[:, 0] == pytest.approx(STAMPS)
    assert (mountings[0][:3], warnings) == (pytest.approx((0.1, 0, 3)), [])


def test_tf_that_cannot_be_decoded_gets_one_warning(tmp_path):
    cut_off = [("/tf", t, b"\0\1\0\0" + b"\1" * k) for k, t in enumerate(STAMPS)]
    (warning,) = read(write_robot_bag(tmp_path / "a", cut_off + SCANS))[2]
    assert "skipped a message of /tf" in warning
    (warning,) = read(write_robot_bag(tmp_path / "b", TF + SCANS, tf_type="other/msg/Tf"))[2]
    assert "/tf is not used: its type other/msg/Tf" in warning


def test_several_odometry_topics_are_named_unless_tf_has_odometry(tmp_path):
    odometry = [(name, t, Odometry(0, 0, 0, t)) for name in ("/wheels", "/ekf") for t in STAMPS]
    (warning,) = read(write_robot_bag(tmp_path / "a", odometry + SCANS))[2]
    assert "several odometry topics: /ekf, /wheels" in warning
    assert read(write_robot_bag(tmp_path / "b", odometry + TF + SCANS))[2] == []


def test_of_several_odometry_topics_the_one_that_is_used_is_named(tmp_path):
    odometry = [(name, t, Odometry(0, 0, 0, t)) for name in ("/odom", "/ekf") for t in STAMPS]
    (warning,) = read(write_robot_bag(tmp_path / "a", odometry + SCANS))[2]
    assert "/odom is used, and not /ekf" in warning
    assert read(write_robot_bag(tmp_path / "b", odometry + TF + SCANS))[2] == []


@pytest.mark.parametrize(
    ("name", "x", "yaw", "remedy"),
    [
        ("situations/plain.db3", 0.1, 0, None),
        ("situations/ros1_tf.bag", 0.1, np.pi, None),
        ("situations/footprint_only.db3", 0.1, np.pi, "base_frame:=base_footprint"),
        ("bags/neato_ros1.bag", -0.102, np.pi, None),
        ("bags/rplidar_db3", None, np.pi / 2, None),
        ("bags/turtlebot3_db3", None, 0, None),
    ],
)
def test_recorded_robots_get_their_tf(data, name, x, yaw, remedy):
    poses, mountings, warnings = read(data / "laser" / name, "scan")
    assert sum(pose is None for pose in poses) <= 1
    for mounting in mountings:
        assert abs(mounting.yaw) == pytest.approx(yaw, abs=0.01)
        assert x is None or mounting.x == pytest.approx(x, abs=0.001)
    assert [remedy in text for text in warnings] == ([True] if remedy else [])
