import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from percept_ros import InputError, Odometry
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.geometry.transforms import Transform, TransformBuffer

TURNS = Rotation.from_rotvec([[0.3, -0.2, 1], [0.1, 0.9, -2.5], [2, 0, 0.4]])


def matrix(rotation, translation):
    return np.block([[rotation.as_matrix(), np.c_[list(translation)]], [0, 0, 0, 1]])


def test_a_lookup_interpolates_and_crosses_the_tree():
    buffer, quaternions = TransformBuffer(), TURNS.as_quat()
    buffer.add(Transform("/odom", "base", (4, 2, 0), tuple(-quaternions[1]), 11))
    buffer.add(Transform("odom", "base", (0, 2, 0), tuple(quaternions[0]), 10.5))
    buffer.add(Transform("odom", "dock", (1, 1, 1), tuple(quaternions[2])), static=True)
    base = matrix(Slerp([10.5, 11], TURNS[:2])(10.625), (1, 2, 0))
    expected = np.linalg.inv(matrix(TURNS[2], (1, 1, 1))) @ base
    assert buffer.lookup("dock", "/base", 10.625) == pytest.approx(expected)
    assert buffer.lookup("dock", "base", 11.1) is not None
    assert buffer.lookup("dock", "base", 11.1, strict=True) is None
    assert buffer.lookup("dock", "base", 20) is None
    assert buffer.lookup("dock", "moon", 11) is None


def test_a_jump_back_starts_a_new_history():
    buffer = TransformBuffer()
    for stamp in (10, 11, 12, 10):
        buffer.add(Transform.planar("odom", "base", [stamp, 0, 0], stamp))
    assert buffer.lookup("odom", "base", 11.5) is None


def test_bad_transforms_are_refused_and_a_cycle_ends():
    robot = OdometrySource()
    good = Transform("base_link", "laser", (0.2, 0, 0.1), (1, 0, 0, 0))
    for bad in (
        Transform("a", "b", (np.nan, 0, 0), (0, 0, 0, 1)),
        Transform("a", "b", (0, 0, 0), (0,) * 4),
    ):
        with pytest.raises(InputError, match="is no pose"):
            robot.add_transforms([bad, good], static=True)
    assert robot.mounting("laser") == (0.2, 0, 0, True)
    robot.add_transforms([Transform.planar(*frames, np.zeros(3)) for frames in ("ab", "ba")])
    assert robot.mounting("a") is None


def test_odometry_comes_from_tf_or_else_the_topic():
    robot = OdometrySource()
    assert (robot.odom_frame, robot.pose_at(5)) == (None, None)
    robot.add_odometry(Odometry(1, 2, np.pi / 2, 5, "wheels", "axle"))
    assert (robot.odom_frame, robot.base_frame) == ("wheels", "axle")
    robot.add_transforms([Transform.planar("axle", "base_link", [0.5, 0, 0])], static=True)
    assert robot.pose_at(5) == pytest.approx([1, 2.5, np.pi / 2])
    robot.add_transforms([Transform.planar("odom", "axle", [7, 0, 0], 5)])
    assert (robot.odom_frame, *robot.pose_at(5)) == ("odom", 7.5, 0, 0)


def test_tf_and_the_topic_give_the_same_poses():
    from_tf, from_topic = OdometrySource(), OdometrySource()
    poses = np.random.default_rng(0).uniform(-3, 3, (7, 3))
    for stamp, pose in zip([90, 20, 20.2, 20.1, 23, 23, 40], poses, strict=True):
        from_tf.add_transforms([Transform.planar("odom", "base_link", pose, stamp)])
        from_topic.add_odometry(Odometry(*pose, stamp))
    for stamp in 0, 19.8, 20.05, 20.15, 22, 23, 23.4, 40.1:
        assert from_topic.pose_at(stamp) == pytest.approx(from_tf.pose_at(stamp))
    for source in from_tf, from_topic:
        assert source.pose_at(30) is source.pose_at(90) is source.pose_at(40.1, True) is None
