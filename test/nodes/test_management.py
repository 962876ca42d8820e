"""Diagnostics, the lifecycle, and robots that share a network."""

import threading

import numpy as np
import pytest

from percept_ros import Frame
from percept_ros.geometry.transforms import Transform
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.tour import Tour
from support import need
from support.files import write_images
from support.rooms import room_scan

need("rclpy")
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from sensor_msgs.msg import CameraInfo, LaserScan, PointCloud2

from percept_ros.conversions.measurements import planar_pose_of
from percept_ros.nodes import NODES
from percept_ros.ros.messages import message_from
from percept_ros.ros.node.subscription import LATCHED, MatchedSubscription
from percept_ros.ros.runtime import spin_until
from percept_ros.ros.tables import read_table
from percept_ros.ros.tf import TFMessage, tf_message
from support.peer import OWN_TF, Peer, wait_for
from support.starting import CALIBRATION, INPUTS, in_this_process, valid_message


@pytest.mark.parametrize("name", ["line_extractor", "line_slam"])
def test_the_end_point_error_is_reported_and_a_stated_one_is_checked(peer, name):
    process = peer.start(name, "-p", "endpoint_std:=0.001", "-p", "queue_size:=100", *OWN_TF)
    tour, laser, rng = Tour(0), Laser(360, endpoint_std=0.008), np.random.default_rng(0)
    scans = peer.publisher("scan", LaserScan)
    for k, pose in enumerate(tour.poses[:40]):
        peer.deliver(scans, message_from(laser.scan(tour.world, pose, rng, 10 + k / 10)))
    status = peer.status(name, lambda values: "endpoint_std is 0.001" in values["message"])
    assert status["end-point error"].startswith("1.0 mm, stated (")
    assert status["sweep"].startswith("all beams at once")
    wait_for(lambda: "the covariances are too small" in process.output)


@pytest.mark.parametrize("name", NODES)
def test_every_node_reports_and_can_be_deactivated(peer, name, tmp_path):
    node, stop = in_this_process(name, tmp_path, peer.namespace), threading.Event()
    thread = threading.Thread(target=spin_until, args=(node, stop))
    thread.start()
    try:
        inputs = peer.publisher(INPUTS[name], type(valid_message(INPUTS[name], 1)))
        if name == "visual_odometry":
            peer.deliver(peer.publisher("camera_info", CameraInfo), CALIBRATION)
        inputs.publish(valid_message(INPUTS[name], 10))
        wait_for(lambda: node.input_queue.answered)
        node.trigger_deactivate()
        inputs.publish(valid_message(INPUTS[name], 11))
        status = peer.status(name, lambda values: values["received"] == "2")
    finally:
        stop.set()
        thread.join()
        node.destroy_node()
    assert [status[key] for key in ("answered", "dropped", "refused", "lifecycle")] == [
        "1",
        "0",
        "0",
        "inactive",
    ]
    assert float(status["rate (Hz)"]) >= 0 <= float(status["delay (s)"])


def test_a_lifecycle_manager_can_drive_the_transitions(peer):
    peer.start("line_extractor", "-p", "autostart:=false")
    tables, scans = peer.collect("lines", PointCloud2), peer.publisher("scan", LaserScan)
    steps = [("CONFIGURE", "inactive"), ("ACTIVATE", "active"), ("DEACTIVATE", "inactive")]
    steps += [("ACTIVATE", "active"), ("ACTIVE_SHUTDOWN", "finalized")]
    for count, (step, state) in enumerate(steps, 1):
        transition = Transition(id=getattr(Transition, f"TRANSITION_{step}"))
        assert peer.call("line_extractor/change_state", ChangeState, transition=transition).success
        assert peer.call("line_extractor/get_state", GetState).current_state.label == state
        scans.publish(message_from(room_scan(stamp=count)))
        peer.status("line_extractor", lambda values, count=count: values["received"] == str(count))
    wait_for(lambda: len(tables) >= 2)
    assert [read_table(table)["scan"][0] for table in tables] == [1, 3]


def test_a_silent_input_is_explained(peer, tmp_path):
    process = peer.start("line_extractor")

    def reports(text):
        status = peer.status("line_extractor", lambda values: text in values["message"])
        return status["level"] == 1 and f"waiting for {peer.namespace}/scan" in status["message"]

    assert reports("it has no publisher")
    peer.node.create_publisher(LaserScan, "front", 1)
    assert reports(f"{peer.namespace}/front")
    images = write_images(tmp_path / "in", [Frame(np.zeros((9, 9), np.uint8))])
    wrong = peer.play(images, ros=["-r", "image:=scan"])
    assert reports("it is published as sensor_msgs/msg/Image")
    wrong.interrupt()
    scans = peer.publisher("scan", LaserScan, reliable=False)
    assert reports("QoS matches (best-effort)")
    peer.node.create_timer(0.1, lambda: scans.publish(message_from(room_scan(stamp=1))))
    status = peer.status("line_extractor", lambda v: v["answered"] != "0" and v["level"] == 0)
    assert status["message"] == "working"
    assert process.output.count("published as") == 1


def test_a_misspelt_parameter_is_refused_and_another_nodes_is_not(peer):
    wrong, shared = peer.start_all(
        ("line_extractor", "-p", "min_lenght:=1"), ("line_extractor", "-p", "max_range:=9")
    )
    assert wrong.wait() == 1
    assert wrong.output.endswith("no parameter 'min_lenght': did you mean min_length?\n")
    assert shared.interrupt() == 0


def test_a_message_that_was_latched_before_the_start_is_received(peer):
    received = []
    peer.node.create_publisher(CameraInfo, "camera_info", LATCHED).publish(CALIBRATION)
    MatchedSubscription(peer.node, "camera_info", [("", CameraInfo)], received.append, 1)
    wait_for(lambda: received)
    assert received == [CALIBRATION]


def test_two_namespaces_stay_separate_and_missing_tf_is_reported(peer, tmp_path):
    need("tf2_msgs")
    (tmp_path / "other").mkdir()
    with Peer(tmp_path / "other") as other:
        robots, received = {peer: 1.0, other: 7.0}, {}
        for robot in robots:
            robot.percept("node", "line_slam", ros=[*OWN_TF, "-p", "transform_timeout:=1"])
        for robot, x in robots.items():
            received[x] = robot.collect("pose", PoseWithCovarianceStamped)
            tf, scans = robot.publisher("tf", TFMessage), robot.publisher("scan", LaserScan)
            stamps = range(5, 5 + int(x))
            odometry = [Transform.planar("odom", "base_link", [x, 0, 0], t) for t in stamps]
            robot.deliver(tf, tf_message(odometry))
            for stamp in stamps:
                scans.publish(message_from(room_scan(stamp=stamp)))
        for robot, x in robots.items():
            status = robot.status("line_slam", lambda values, x=x: float(values["answered"]) == x)
            assert "no tf from base_link to 'laser'" in status["message"]
            wait_for(lambda x=x: len(received[x]) >= x)
            poses = np.array([planar_pose_of(pose.pose.pose) for pose in received[x]])
            assert poses == pytest.approx(np.tile([x, 0, 0], (int(x), 1)), abs=0.01)
