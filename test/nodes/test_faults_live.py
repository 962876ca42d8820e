"""`line_slam` as a process says what is wrong with its input, and when it is lost."""

from dataclasses import replace

import numpy as np

from percept_ros.geometry.poses import between_all, compose_all
from percept_ros.geometry.transforms import Transform
from percept_ros.simulation.tour import Tour
from support import need
from support.drives import readings, worst

need("rclpy")
need("tf2_msgs")
from geometry_msgs.msg import PoseWithCovarianceStamped as Pose
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from percept_ros.conversions.measurements import planar_pose_of
from percept_ros.ros.messages import message_from
from percept_ros.ros.tf import tf_message
from support.peer import OWN_TF, wait_for

TOUR = Tour(1)


class Robot:
    """Starts the node, and feeds it one scan at a time."""

    def __init__(self, peer, base="base_link"):
        settings = "-p", "transform_timeout:=30", "-p", "publish_tf:=false"
        self.process = peer.start("line_slam", *OWN_TF, *settings)
        self.poses, self.states = (
            peer.collect("pose", Pose),
            peer.collect("line_slam/state", String),
        )
        self._scans, self._tf = peer.publisher("scan", LaserScan), peer.publisher("tf", TFMessage)
        self._base = base

    def drive(self, drive):
        for scan, odometry in drive:
            count = len(self.poses)
            stamp = 100 + 0.2 * count
            self._tf.publish(tf_message([Transform.planar("odom", self._base, odometry, stamp)]))
            self._scans.publish(message_from(replace(scan, stamp=stamp, frame_id=self._base)))
            wait_for(lambda count=count: len(self.poses) > count)

    def error(self, true):
        """The error of the latest pose, given the true first and latest."""
        found = np.array([planar_pose_of(self.poses[k].pose.pose) for k in (0, -1)])
        return worst(between_all(found[0], found), between_all(true[0], true))


def test_a_fault_is_logged_once_and_shown_in_diagnostics_while_it_lasts(peer):
    robot, drive = Robot(peer), readings(TOUR.world, TOUR.poses[:140:2])
    standing = drive[15][1]
    robot.drive(drive[:15] + [(scan, standing) for scan, _ in drive[15:40]])
    status = peer.status("line_slam", lambda values: values["answered"] == "40")
    assert ("the robot stands" in status["message"], status["level"]) == (True, 1)
    odometry = np.array([pose for _, pose in drive[40:]])
    resumed = compose_all(standing, between_all(drive[39][1], odometry))
    robot.drive([(scan, pose) for (scan, _), pose in zip(drive[40:], resumed, strict=True)])
    peer.status("line_slam", lambda v: v["answered"] == "70" and "stands" not in v["message"])
    assert robot.process.output.count("the robot stands") == 1
    assert robot.error(TOUR.poses[[0, 138]]) < 0.05


def test_the_state_is_lost_after_a_kidnapping_until_the_robot_is_found(peer):
    robot = Robot(peer)
    drive = readings(TOUR.world, TOUR.poses[:240:2], TOUR.poses[100:240:2])
    robot.drive(drive)
    wait_for(lambda: len(robot.states) == 3)
    assert [state.data for state in robot.states] == ["tracking", "lost", "tracking"]
    assert max(pose.pose.covariance[0] for pose in robot.poses[120:]) > 1
    assert robot.error(TOUR.poses[[0, 238]]) < 0.05
    assert robot.process.output.count("the pose is lost") == 1


def test_a_base_by_another_name_is_named_once(peer):
    robot = Robot(peer, "base_footprint")
    robot.drive(readings(TOUR.world, TOUR.poses[:40]))
    peer.status("line_slam", lambda values: "base_frame:=base_footprint" in values["message"])
    assert robot.process.output.count("base_frame:=base_footprint") == 1
