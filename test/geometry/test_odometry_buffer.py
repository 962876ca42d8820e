import numpy as np
import pytest

from percept_ros import Odometry
from percept_ros.geometry.odometry_buffer import OdometryBuffer


def test_odometry_is_interpolated_the_short_way_round():
    buffer = OdometryBuffer()
    buffer.add(Odometry(0, 0, 3.1, stamp=10))
    buffer.add(Odometry(1, 2, -3.1, stamp=10.2))
    assert buffer.pose_at(10.1) == pytest.approx([0.5, 1, np.pi])
    assert buffer.pose_at(12) is None
    assert buffer.covers(10, 10.2)
    assert not buffer.covers(10, 10.3)


def test_a_looping_bag_starts_the_odometry_anew():
    buffer = OdometryBuffer()
    for stamp in (50, 49.9, 10):
        buffer.add(Odometry(stamp, 0, 0, stamp))
    assert buffer.latest == 10
    assert buffer.pose_at(50) is None


def test_a_reading_that_arrives_late_is_sorted_in():
    buffer = OdometryBuffer()
    for stamp, x in (10, 0), (10.4, 0), (10.2, 1):
        buffer.add(Odometry(x, 0, 0, stamp))
    assert buffer.pose_at(10.3) == pytest.approx([0.5, 0, 0])


def test_the_pose_moves_steadily_through_a_short_gap_and_is_unknown_in_a_long_one():
    buffer = OdometryBuffer()
    for stamp in 10, 10.8, 15:
        buffer.add(Odometry(stamp, 0, 0, stamp))
    assert [buffer.pose_at(stamp)[0] for stamp in (10.1, 10.7)] == pytest.approx([10.1, 10.7])
    assert buffer.pose_at(13) is None


def test_the_buffer_is_bounded_and_holds_one_frame():
    buffer = OdometryBuffer(size=10)
    for stamp in range(100):
        buffer.add(Odometry(0, 0, 0, stamp))
    assert (buffer.covers(92, 99), buffer.covers(89, 99)) == (True, False)
    buffer.add(Odometry(0, 0, 0, 100, "another_odom"))
    assert not buffer.covers(99, 100)


@pytest.mark.parametrize("period", [0.1, 1.0, 3.0])
def test_the_first_reading_is_kept_however_slow_the_topic(period):
    buffer = OdometryBuffer()
    for k in range(5):
        buffer.add(Odometry(k, 0, 0, stamp=10 + k * period))
    assert [buffer.pose_at(10 + k * period)[0] for k in range(5)] == [0, 1, 2, 3, 4]
