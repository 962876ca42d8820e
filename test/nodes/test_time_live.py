"""`line_slam` as a process, when the clock steps, a bag loops, or frames have other names."""

from dataclasses import replace

import numpy as np
import pytest

from percept_ros.geometry.poses import between_all
from percept_ros.geometry.transforms import Transform
from percept_ros.slam import SlamState
from support import need
from support.clock_steps import DRIVE, SCAN_COUNT, STAMPS, stepped_messages
from support.drives import worst

need("rclpy")
need("tf2_msgs")
from geometry_msgs.msg import PoseWithCovarianceStamped as Pose
from sensor_msgs.msg import LaserScan, PointCloud2
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from percept_ros.conversions.measurements import planar_pose_of
from percept_ros.places import LOOP_DTYPE
from percept_ros.ros.messages import message_from
from percept_ros.ros.node.subscription import LATCHED
from percept_ros.ros.tables import table_message
from percept_ros.ros.tf import tf_message
from support.peer import OWN_TF, wait_for

SETTINGS = *OWN_TF, "-p", "transform_timeout:=30", "-p", "publish_tf:=false"
TRUE = DRIVE.poses_at(STAMPS)


def player(peer):
    """A function that publishes scans and tf all at once, so that the scans queue up."""
    scans, tf = peer.publisher("scan", LaserScan), peer.publisher("tf", TFMessage)

    def play(messages):
        for topic, _, message in messages:
            if topic == "/scan":
                scans.publish(message_from(message))
            else:
                tf.publish(tf_message([message]))

    return play


def error_of(poses):
    planar = np.array([planar_pose_of(message.pose.pose) for message in poses])
    return worst(between_all(planar[0], planar), between_all(TRUE[0], TRUE))


@pytest.mark.parametrize(("size", "skew"), [(-3, 0.3), (-0.3, -0.15), (30, 0.3)])
def test_a_step_of_the_clock_changes_no_pose_and_gets_one_warning(peer, size, skew):
    process = peer.start("line_slam", *SETTINGS)
    poses = peer.collect("pose", Pose)
    player(peer)(stepped_messages(size, skew=skew))
    wait_for(lambda: len(poses) == SCAN_COUNT)
    assert error_of(poses) < 0.05
    wait_for(lambda: f"by {abs(size):.1f} s" in process.output)
    output = process.output  # A slow start also logs that the node is waiting.
    assert output.count("[WARN]") - output.count("waiting for") == 1, output


def test_a_base_by_another_name_is_found(peer):
    static = peer.node.create_publisher(TFMessage, "tf_static", LATCHED)
    static.publish(tf_message([Transform.planar("base_footprint", "laser", [0, 0, np.pi])]))
    peer.start("line_slam", *SETTINGS)
    poses = peer.collect("pose", Pose)

    def renamed(topic, message):
        if topic == "/scan":  # The same beams, as a laser that faces backwards has them.
            return replace(message, frame_id="laser", angle_min=message.angle_min + np.pi)
        return replace(message, child="base_footprint")

    player(peer)([(topic, time, renamed(topic, m)) for topic, time, m in stepped_messages(0)])
    wait_for(lambda: len(poses) == SCAN_COUNT)
    assert error_of(poses) < 0.05


def test_every_earlier_run_is_saved_and_the_cameras_are_ignored(peer, tmp_path):
    process = peer.start("line_slam", *SETTINGS, "-p", f"map_folder:={tmp_path}")
    poses, play = peer.collect("pose", Pose), player(peer)
    expected = 0
    for lap, length in enumerate([20, 35, 50, 15]):
        play(message for message in stepped_messages(0) if message[1] < STAMPS[length] + 0.02)
        expected += length - (lap > 0)  # The first scan after a jump is refused.
        wait_for(lambda expected=expected: len(poses) == expected)
    closure_publisher = peer.publisher("loop_closures", PointCloud2)
    closure = np.zeros(1, LOOP_DTYPE)
    closure["query_stamp"], closure["match_stamp"], closure["runs_ago"] = STAMPS[9], STAMPS[0], 1
    for table in closure, closure, np.zeros(1, [("other", float)]):
        closure_publisher.publish(table_message(poses[-1].header, table))
    wait_for(lambda: "must have the fields" in process.output)  # That table was sent last.
    assert process.output.count("runs_ago") == 1

    assert peer.call("line_slam/save", Trigger).success
    names = ".", "run_1", "run_2", "run_3", "before_restart"
    sizes = [len(SlamState.load(tmp_path / name).poses) for name in names]
    assert sizes[0] < sizes[1] < sizes[2] < sizes[3] == sizes[4]
    assert (tmp_path / "run_1/map.yaml").exists()
