"""Seeded fuzz tests: a node either processes a corrupted message, or refuses it with a cause."""

import numpy as np
import pytest

from percept_ros import PerceptError
from support import need

need("rclpy")
from nav_msgs.msg import Odometry

from percept_ros.nodes import NODES
from percept_ros.ros.messages import time_message
from support.corruption import corrupted
from support.peer import wait_for
from support.starting import CALIBRATION, INPUTS, in_this_process, valid_message


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # A signalling NaN.
@pytest.mark.parametrize("name", NODES)
def test_a_node_answers_or_refuses_every_message(ros, name, tmp_path):
    node, rng = (
        in_this_process(name, tmp_path, "/corrupted", transform_timeout=0),
        np.random.default_rng(1),
    )
    side_inputs = {s.msg_type: s.callback for s in node.subscriptions}
    calibrate = side_inputs.get(type(CALIBRATION), lambda _: None)
    failures, refused = [], 0
    node.warn = lambda text, error=False, **_: failures.extend([text] * error)
    try:
        for index in range(250):
            stamp = 100 + index / 10
            calibrate(CALIBRATION)
            for kind, callback in side_inputs.items():
                if kind is not type(valid_message(INPUTS[name], 1)) and rng.random() < 0.3:
                    other = kind()
                    if hasattr(other, "header"):
                        other.header.stamp = time_message(stamp)
                    callback(corrupted(other, rng))
            try:
                node.process(index, corrupted(valid_message(INPUTS[name], stamp), rng))
            except PerceptError:
                refused += 1
        calibrate(CALIBRATION)
        for index in range(250, 254):
            answered = node.call_guarded(
                "", node.process, index, valid_message(INPUTS[name], index)
            )
    finally:
        node.destroy_node()
    assert (failures, answered) == ([], True)
    assert 5 < refused < 200


def test_each_kind_of_fault_is_warned_about_once(peer):
    process = peer.start("line_slam", "-p", "transform_timeout:=0")
    scan = valid_message("scan", 5)
    scans, odometry = peer.publisher("scan", type(scan)), peer.publisher("odom", Odometry)
    for k in range(8):
        invalid = Odometry()
        invalid.pose.pose.position.x, invalid.pose.pose.position.y = np.nan, float(k)
        odometry.publish(invalid)
        for field, value in ("angle_increment", 0.0), ("angle_min", np.nan):
            scan = valid_message("scan", 5 + k)
            setattr(scan, field, value)
            scans.publish(scan)
        for stamp in 0, 5 - k / 100:
            scans.publish(valid_message("scan", stamp))
    status = peer.status("line_slam", lambda values: values["answered"] == "16")
    assert (status["refused"], status["received"]) == ("16", "32")
    wait_for(lambda: "odometry pose" in process.output)
    for cause in (
        "odometry pose",
        "scan's angle_increment is 0",
        "angles are not finite",
        "zero stamp",
        "goes back",
    ):
        assert process.output.count(cause) == 1, cause
