"""A step of the clock changes no pose and gets one warning. A looping bag starts a new run."""

import re
from dataclasses import replace

import numpy as np
import pytest

from percept_ros import InputError, Odometry, Scan
from percept_ros.conversions.laser_input import planar_scan
from percept_ros.geometry.odometry_buffer import OdometryBuffer
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.geometry.poses import between_all
from percept_ros.io.trajectory_files import read_planar_tum
from percept_ros.recordings import open_recording
from percept_ros.recordings.synchronized_scans import synchronized_scans
from percept_ros.slam.scan_locator import ScanLocator
from support.clock_steps import (
    DRIVE,
    SCAN_COUNT,
    STAMPS,
    STEP_TIME,
    measurements,
    stepped_messages,
    true_odometry,
)
from support.drives import worst, write_log
from support.robot_bags import write_robot_bag

SIZES = [-3600, -30, -5, -3, -1, -0.5, -0.3, 0.3, 1, 3, 30, 3600]


class Recorder(ScanLocator):
    """Records what each scan is paired with, in place of locating it."""

    def __init__(self):
        self.odometry_source = OdometrySource()
        self.poses, self.steps, self.warnings, self.restarts = [], [], [], 0

    def locate(self, scan, odometry, mounting):
        self.poses.append(np.full(3, np.nan) if odometry is None else odometry)
        self.steps.append(self.clock_step)

    def restart(self):
        self.restarts += 1

    def process(self, index, scan):
        odometry = self.odometry_source.pose_at(scan.stamp)
        try:
            self.locate_or_restart(index, scan, odometry, None, self.warnings.append)
        except InputError:
            self.locate(scan, odometry, None)

    def read(self, path, topic=None):
        recording = open_recording(path)
        scans = recording.choose_laser(topic)
        for k, record in enumerate(synchronized_scans(recording, scans, self.odometry_source, 2.0)):
            self.process(k, record.decode())
        return self

    def receive(self, messages, backlog=0):
        """Works as a node does, whose worker is `backlog` messages behind its subscriptions."""
        source, received = self.odometry_source, 0

        def receive_next():
            nonlocal received
            message, received = messages[received][2], received + 1
            if isinstance(message, Odometry):
                source.add_odometry(message)
            elif not isinstance(message, Scan):
                source.add_transforms([message])

        scans = [(k, m) for k, (topic, _, m) in enumerate(messages) if topic == "/scan"]
        for index, (position, scan) in enumerate(scans):
            while received < min(position + 1 + backlog * (index > 0), len(messages)):
                receive_next()
            planar_scan(scan, source, (0, 1), print)
            while received < len(messages) and not source.covers(scan.stamp, scan.stamp):
                if messages[received][1] > messages[position][1] + 2:
                    break
                receive_next()
            self.process(index, scan)
        return self


def check_step(recorder, size, has_odometry=True):
    assert (recorder.restarts, len(recorder.poses)) == (0, SCAN_COUNT)
    if has_odometry:
        assert worst(recorder.poses, true_odometry()) < 0.002
    assert [step for step in recorder.steps if step] == [pytest.approx(size, abs=0.02)]
    (warning,) = recorder.warnings
    assert f"{'back' if size < 0 else 'forward'} by {abs(size):.1f} s" in warning
    assert int(re.search(r"message (\d+)", warning)[1]) == np.flatnonzero(recorder.steps)[0]


@pytest.mark.parametrize("backlog", [0, 30, 1000])
@pytest.mark.parametrize("skew", [-0.6, -0.15, 0, 0.15, 0.6])
@pytest.mark.parametrize("size", SIZES)
def test_each_scan_gets_the_odometry_of_its_own_time(size, skew, backlog):
    for through in "/tf", "/odom":
        check_step(Recorder().receive(stepped_messages(size, through, skew), backlog), size)


@pytest.mark.parametrize("size", SIZES)
def test_without_odometry_the_scans_show_that_the_robot_goes_on(size):
    check_step(Recorder().receive(stepped_messages(size, None)), size, has_odometry=False)


@pytest.mark.parametrize("storage", ["db3", "mcap", "ros1"])
@pytest.mark.parametrize("layout", ["steady recorder", "stepping recorder", "topic by topic"])
@pytest.mark.parametrize("size", [-900, -3, -0.3, 3, 3600])
def test_a_bag_is_read_in_the_order_of_recording(tmp_path, size, layout, storage):
    messages = stepped_messages(size, skew=0.15, recorder_steps=layout != "steady recorder")
    if layout == "topic by topic":
        messages.sort(key=lambda message: message[0])
    check_step(Recorder().read(write_robot_bag(tmp_path / "a.bag", messages, storage)), size)


@pytest.mark.parametrize("size", SIZES[1:])
def test_a_log_whose_rows_hold_scan_and_odometry(tmp_path, size):
    stamps = STAMPS + size * (STAMPS > STEP_TIME)
    log = write_log(tmp_path / "log", zip(measurements()[0], true_odometry(), strict=True), stamps)
    check_step(Recorder().read(log), size)


@pytest.mark.parametrize("backlog", [0, 1000])
def test_one_step_after_another(backlog):
    def stepped(message):
        return replace(message, stamp=message.stamp - 2 * (message.stamp > STAMPS[12]))

    messages = [
        (topic, time, stepped(m) if time < STEP_TIME else replace(m, stamp=m.stamp - 2))
        for topic, time, m in stepped_messages(-1, skew=-0.03)
    ]
    recorder = Recorder().receive(messages, backlog)
    assert worst(recorder.poses, true_odometry()) < 0.002
    assert (len(recorder.warnings), recorder.restarts) == (2, 0)


@pytest.mark.parametrize("size", [-60, -3, 3])
@pytest.mark.parametrize("lost", [range(30, 37), range(40)], ids=["at the step", "up to it"])
def test_scans_that_are_dropped_do_not_hide_a_step(size, lost):
    scans = [message for message in stepped_messages(size) if message[0] == "/scan"]
    lost_times = [scans[k][1] for k in lost]
    messages = [m for m in stepped_messages(size) if m[0] != "/scan" or m[1] not in lost_times]
    recorder = Recorder().receive(messages, 30)
    assert worst(recorder.poses, np.delete(true_odometry(), lost, axis=0)) < 0.002
    assert recorder.restarts == 0


@pytest.mark.parametrize("through", ["/tf", "/odom", None])
@pytest.mark.parametrize("lost_topics", [{"/scan"}, {"/tf", "/odom"}, {"/scan", "/tf", "/odom"}])
@pytest.mark.parametrize("duration", [0.3, 1.2])
def test_lost_messages_are_no_step(through, lost_topics, duration):
    messages = [
        (topic, time, message)
        for topic, time, message in stepped_messages(0, through)
        if not (topic in lost_topics and 0 < time - STEP_TIME < duration)
    ]
    recorder = Recorder().receive(messages)
    assert (recorder.warnings, any(recorder.steps)) == ([], False)
    assert through is None or np.isfinite(recorder.poses).all()


@pytest.mark.parametrize("error", [-60, -3, 3, 60])
def test_a_scan_with_a_wrong_stamp_affects_no_other(error):
    wrong = measurements()[0][35].stamp
    messages = [
        (topic, time, replace(m, stamp=m.stamp + error * (topic == "/scan" and m.stamp == wrong)))
        for topic, time, m in stepped_messages(0)
    ]
    recorder = Recorder().receive(messages)
    assert worst(np.delete(recorder.poses, 35, 0), np.delete(true_odometry(), 35, 0)) < 0.002
    assert (recorder.warnings, recorder.restarts) == ([], 0)


def test_the_map_survives_if_only_the_scans_clock_steps():
    messages = [m for m in stepped_messages(0) if m[0] != "/scan"]
    messages += [m for m in stepped_messages(-3) if m[0] == "/scan"]
    recorder = Recorder().receive(sorted(messages, key=lambda message: message[1]))
    assert (recorder.restarts, len(recorder.warnings)) == (0, 1)


@pytest.mark.parametrize("backlog", [0, 30, 2000])
@pytest.mark.parametrize("through", ["/tf", "/odom", None])
def test_a_looping_bag_starts_a_new_run_at_each_lap(through, backlog):
    lap = stepped_messages(0, through)
    laps = [(topic, time + 11 * k, message) for k in range(3) for topic, time, message in lap]
    recorder = Recorder().receive(laps, backlog)
    assert (recorder.restarts, len(recorder.warnings), any(recorder.steps)) == (2, 2, False)
    assert through is None or worst(recorder.poses, np.tile(true_odometry(), (3, 1))) < 0.002


def test_a_looping_bag_of_a_laser_at_rest_starts_a_new_run():
    lap = [("/scan", 0, replace(measurements()[0][0], stamp=stamp)) for stamp in STAMPS]
    assert Recorder().receive(lap + lap).restarts == 1


@pytest.mark.parametrize("size", [-30, -3, -0.3, 3])
def test_a_camera_that_reads_odometry_as_a_stream_gets_its_own_side(size):
    buffer, poses = OdometryBuffer(), []
    readings = (
        message for topic, _, message in stepped_messages(size, "/odom") if topic != "/scan"
    )
    for stamp in STAMPS + size * (STAMPS > STEP_TIME):
        buffer.begin_message(stamp)
        buffer.read_until(stamp, readings)
        assert buffer.covers(stamp, stamp)
        poses.append(buffer.pose_at(stamp))
    assert worst(poses, true_odometry()) < 0.002


@pytest.mark.parametrize(
    ("size", "through"), [(-3, "/tf"), (-0.3, "/odom"), (3600, "/tf"), (-900, None), (0.5, None)]
)
def test_the_job_maps_through_a_step(percept, tmp_path, caplog, size, through):
    bag = write_robot_bag(tmp_path / "bag", stepped_messages(size, through, 0.15, True))
    assert percept("slam", bag, "--out", tmp_path / "out")[0] == 0
    _, poses = read_planar_tum(tmp_path / "out/trajectory.tum")
    true = DRIVE.poses_at(STAMPS)
    assert worst(between_all(poses[0], poses), between_all(true[0], true)) < 0.05
    (warning,) = (text for text in caplog.messages if through or "odometry" not in text)
    assert "the clock steps" in warning


@pytest.mark.parametrize(
    "name", ["carmen/intel.clf.bz2", "carmen/fr079.clf.bz2", "carmen/almeria.clf.bz2"]
)
def test_bursts_and_lost_scans_in_real_logs_raise_nothing(data, name):
    recorder = Recorder().read(data / "laser" / name)
    assert (recorder.warnings, np.isfinite(recorder.poses).all()) == ([], True)


def test_a_step_that_only_shortens_a_slow_lasers_interval_is_followed():
    times = [time for topic, time, _ in stepped_messages(0) if topic == "/scan"][::3]
    messages = [m for m in stepped_messages(-0.3) if m[0] != "/scan" or m[1] in times]
    assert worst(Recorder().receive(messages).poses, true_odometry()[::3]) < 0.002
