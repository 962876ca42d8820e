"""The laser nodes on clouds and multi-echo scans, on tf, and after a stall."""

import threading

import numpy as np
import pytest

from percept_ros import Odometry, PerceptError
from support import need

need("rclpy")
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.duration import Duration
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import LaserScan, MultiEchoLaserScan, PointCloud2

from percept_ros.conversions.measurements import planar_pose_of
from percept_ros.evaluation.trajectories import pose_errors
from percept_ros.geometry.transforms import Transform
from percept_ros.recordings import open_recording
from percept_ros.ros.messages import message_from
from percept_ros.ros.runtime import spin_until
from percept_ros.ros.tables import read_table
from percept_ros.ros.tf import TFMessage, tf_message
from percept_ros.simulation.range_sensors import RIGS, RangeSensor
from support.corruption import corrupted
from support.peer import OWN_TF, TIMEOUT, wait_for
from support.range_sensors import (
    STORE,
    cloud_message,
    mounting_transform,
    planar_cloud,
    scan_message,
    swept_cloud,
    write_timed_bag,
)
from support.rooms import ROOM, are_walls, room_scan
from support.starting import as_arguments, in_this_process, needs
from support.sweeps import base_pose, moving_scan, walls_at

WALLS = ROOM.lines_from(np.zeros(3))


def live(message, message_type):
    """A message of the bag library as one of rclpy."""
    return deserialize_message(
        bytes(STORE.serialize_cdr(message, message.__msgtype__)), message_type
    )


def test_one_node_follows_its_topic_through_all_types(peer):
    process = peer.start("line_extractor", *OWN_TF)
    tables, scan = peer.collect("lines", PointCloud2), room_scan(stamp=5)
    echoes = live(scan_message(scan, scan.ranges[:, None]), MultiEchoLaserScan)
    cloud, broken = (message_from(planar_cloud(scan)) for _ in range(2))
    broken.width += 1
    for count, messages in enumerate([[broken, cloud], [echoes], [message_from(scan)]], 1):
        publisher = peer.publisher("scan", type(messages[0]))
        for message in messages:
            peer.deliver(publisher, message)
        wait_for(lambda count=count: len(tables) == count)
        assert are_walls(read_table(tables[-1]), WALLS)
        assert tables[-1].header == messages[-1].header
        peer.node.destroy_publisher(publisher)
        peer.sync("line_extractor")
    assert "too few for" in process.output


def test_a_tilted_lidar_gives_lines_and_poses_of_the_base(peer, tmp_path):
    need("tf2_msgs")
    sensor, mounting = RIGS["tilted lidar"]
    stamps = np.arange(1, 2, 0.1)
    entries = [(0.8, "tf_static", mounting_transform("lidar", mounting))]
    entries += [(t, "scan", swept_cloud(sensor, ROOM, base_pose, mounting, t)) for t in stamps]
    entries += [
        (t, "tf", Transform.planar("odom", "base_link", base_pose(t), t))
        for t in np.arange(0.8, 2.4, 0.02)
    ]
    start = {"initial_pose": " ".join(map(str, base_pose(1))), "publish_tf": "false"}
    localizer = as_arguments(needs("line_localizer", tmp_path) | start)
    peer.start_all(
        ("line_extractor", *OWN_TF, "-p", "odometry_timeout:=5"),
        ("line_localizer", *OWN_TF, *localizer, "-p", "transform_timeout:=30"),
    )
    tables, poses = (
        peer.collect("lines", PointCloud2),
        peer.collect("pose", PoseWithCovarianceStamped),
    )
    publishers = {
        topic: peer.publisher(topic, kind, subscribers=2)
        for topic, kind in [("tf_static", TFMessage), ("tf", TFMessage), ("scan", PointCloud2)]
    }
    recording = open_recording(write_timed_bag(tmp_path / "bag", entries))
    for topic in reversed(recording.topics):  # tf before the clouds.
        for record in recording.read([topic]):
            publishers[topic.name].publish(record.serialize())
        peer.deliver(publishers["tf"], TFMessage())
    wait_for(lambda: len(tables) == len(poses) == len(stamps))
    for stamp, table, pose in zip(stamps, tables, poses, strict=True):
        assert table.header.frame_id == "base_link"
        assert are_walls(read_table(table), walls_at(stamp))
        error = pose_errors(np.array(planar_pose_of(pose.pose.pose)), base_pose(stamp))
        assert np.abs(error).max() < 0.03


def test_a_scan_is_deskewed_by_tf_alone_despite_a_stamp_in_the_future(peer):
    need("tf2_msgs")
    peer.start("line_extractor", *OWN_TF, "-p", "odometry_timeout:=5")
    tables, mount = peer.collect("lines", PointCloud2), (0.4, 0.1, 2.5)
    tf, scans = peer.publisher("tf", TFMessage), peer.publisher("scan", LaserScan)
    static = tf_message([Transform.planar("base_link", "laser", mount)])
    peer.deliver(peer.publisher("tf_static", TFMessage), static)
    for step, time in enumerate(np.arange(0.7, 1.3, 0.02)):
        stamp = time + 1e8 * (step == 16)
        message = tf_message([Transform.planar("odom", "base_link", base_pose(time), stamp)])
        peer.deliver(tf, message) if step in (0, 16) else tf.publish(message)
        if step == 16:
            peer.deliver(scans, message_from(moving_scan(1.0, mount)))
    wait_for(lambda: tables)
    assert are_walls(read_table(tables[0]), walls_at(1.0, mount))


def test_a_stall_that_the_queue_survives_loses_no_odometry(peer, tmp_path):
    node = in_this_process(
        "line_extractor", tmp_path, peer.namespace, queue_size=100, odometry_timeout=5
    )
    tables, stop = [], threading.Event()
    peer.node.create_subscription(PointCloud2, "lines", lambda m: tables.append(m), 10)
    odometry = peer.node.create_publisher(OdometryMessage, "odom", QoSProfile(depth=2000))
    scans = peer.node.create_publisher(LaserScan, "scan", 10)
    wait_for(lambda: odometry.get_subscription_count() and scans.get_subscription_count())
    for stamp in np.arange(0.8, 10, 0.01):  # The node does not spin yet.
        odometry.publish(message_from(Odometry(*base_pose(stamp), stamp)))
    assert odometry.wait_for_all_acked(Duration(seconds=TIMEOUT))
    scans.publish(message_from(moving_scan(1.0)))
    executor = threading.Thread(target=spin_until, args=(node, stop))
    executor.start()
    try:
        wait_for(lambda: tables)
    finally:
        stop.set()
        executor.join()
        node.destroy_node()
    assert are_walls(read_table(tables[0]), walls_at(1.0))


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # A signalling NaN.
@pytest.mark.parametrize("name", ["line_extractor", "line_slam", "line_localizer"])
def test_every_corrupted_message_is_answered_or_refused(ros, name, tmp_path):
    node = in_this_process(name, tmp_path, "/corrupted_clouds", transform_timeout=0)
    rng, refused = np.random.default_rng(1), 0
    lidar, mounting = RangeSensor.lidar(8, 180), RIGS["level lidar"][1]
    try:
        for index in range(300):
            stamp = 100 + index / 10
            scan = room_scan(stamp=stamp, beams=90)
            if index % 3 == 0:
                echoes = [[r, r + 1] for r in scan.ranges]
                message = live(scan_message(scan, echoes), MultiEchoLaserScan)
            elif index % 3 == 1:
                message = message_from(planar_cloud(scan))
            else:
                cloud = swept_cloud(lidar, ROOM, lambda _: np.zeros(3), mounting, stamp)
                message = live(cloud_message(cloud), PointCloud2)
            try:
                node.process(index, corrupted(message, rng))
            except PerceptError:
                refused += 1
    finally:
        node.destroy_node()
    assert 5 < refused < 200
