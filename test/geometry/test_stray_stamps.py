"""One wrong stamp on odometry or tf does no harm, and a real jump in time is followed."""

import numpy as np
import pytest

from percept_ros import Odometry
from percept_ros.geometry.odometry_buffer import OdometryBuffer
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.geometry.transforms import Transform

START, PERIOD, YEAR = 1e9, 0.02, 3e7
ERRORS = [0.3, 1, 60, 3 * YEAR, -0.3, -1, -60, -3 * YEAR, -START]


def drive(stray=None, error=0.0, count=200, start=START, period=PERIOD):
    """Odometry at 1 m/s along x from 0. The stamp of reading number `stray` is off by `error`."""
    return [
        Odometry(k * period, 0, 0, start + k * period + error * (k == stray)) for k in range(count)
    ]


def add(source, reading, through):
    if through == "tf":
        pose = [reading.x, reading.y, reading.yaw]
        source.add_transforms([Transform.planar("odom", "base_link", pose, reading.stamp)])
    else:
        source.add_odometry(reading)


@pytest.mark.parametrize("through", ["tf", "topic"])
@pytest.mark.parametrize("stray", [0, 1, 2, 100])
@pytest.mark.parametrize("error", ERRORS)
def test_every_pose_stays_right(error, stray, through):
    source = OdometrySource()
    for k, reading in enumerate(drive(stray, error)):
        add(source, reading, through)
        if k > 3 and k != stray:
            time = (k - 0.5) * PERIOD
            assert source.pose_at(START + time, strict=True)[0] == pytest.approx(time, abs=1e-5)
        if k > stray + 2:
            assert not source.covers(START + 3 * PERIOD, reading.stamp + PERIOD)
    for time in np.arange(1.5, 199) * PERIOD:
        assert source.pose_at(START + time, strict=True)[0] == pytest.approx(time, abs=1e-5)


@pytest.mark.parametrize("stray", [0, 1, 100])
@pytest.mark.parametrize("error", ERRORS)
def test_reading_from_a_stream_goes_on(error, stray):
    buffer, readings = OdometryBuffer(), iter(drive(stray, error))
    for time in np.arange(0.51, 3.9, 0.1):
        buffer.read_until(START + time, readings)
        assert buffer.covers(START + 0.05, START + time)
        # Until the next reading, a stamp that is less than half a second ahead looks like a gap.
        if not (error == 0.3 and 0 < time - stray * PERIOD < error):
            assert buffer.pose_at(START + time)[0] == pytest.approx(time, abs=1e-5)


@pytest.mark.parametrize("error", [1, 60, YEAR])
def test_a_stamp_in_the_future_does_not_end_a_wait(error):
    buffer = OdometryBuffer()
    for reading in drive(stray=9, error=error, count=10):
        buffer.add(reading)
    assert buffer.latest == START + 8 * PERIOD
    assert not buffer.wait_for(START + 0.5, timeout=0)
    assert not buffer.covers(START, START + 0.5)


@pytest.mark.parametrize("through", ["tf", "topic"])
@pytest.mark.parametrize("jump", [2, 60, YEAR, -0.3, -2, -4, -60, -YEAR])
def test_a_real_jump_is_followed_from_its_first_reading(jump, through):
    source, start = OdometrySource(), START + 200 * PERIOD + jump
    for reading in drive() + drive(start=start, count=2):
        add(source, reading, through)
    assert source.pose_at(start + 0.01, strict=True)[0] == pytest.approx(0.01, abs=1e-5)
    assert not source.covers(start, start + 0.05)
    if jump > 0:
        assert source.pose_at(START + 1)[0] == pytest.approx(1)


def test_slow_odometry_is_not_held_back():
    source = OdometrySource()
    for k, reading in enumerate(drive(count=9, period=2)):
        source.add_odometry(reading)
        if k >= 2:
            assert source.pose_at(reading.stamp - 1, strict=True)[0] == pytest.approx(2 * k - 1)


def test_the_topic_does_not_vouch_for_tf_that_is_behind():
    source = OdometrySource()
    for k, reading in enumerate(drive(count=20)):
        add(source, reading, "topic")
        if k < 10:
            add(source, reading, "tf")
    assert source.covers(START, START + 0.15)
    assert not source.covers(START, START + 0.3)
