"""`line_slam` and `line_localizer` as processes, with tf on real DDS."""

from dataclasses import replace

import numpy as np
import pytest

from percept_ros import Odometry
from percept_ros.geometry.poses import between, compose
from percept_ros.geometry.transforms import Transform
from percept_ros.maps.lines.line_map import LineMap
from percept_ros.simulation.drive import SlipperyTour
from percept_ros.slam import SlamState
from percept_ros.slam.estimate import UNKNOWN_COVARIANCE
from percept_ros.slam.graph.pose_graph import CAMERA_LOOP
from support import need
from support.drives import readings, worst

need("rclpy")
need("tf2_msgs")
from geometry_msgs.msg import PoseWithCovarianceStamped as Pose
from nav_msgs.msg import OccupancyGrid, Path
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import LaserScan, PointCloud2
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from percept_ros.conversions.measurements import planar_pose_of, stamp_of
from percept_ros.places import LOOP_DTYPE
from percept_ros.recordings.simulated import TourRecording
from percept_ros.replay.player import Player
from percept_ros.ros.messages import message_from
from percept_ros.ros.node.subscription import LATCHED
from percept_ros.ros.tables import table_message
from percept_ros.ros.tf import tf_message
from support.paced_recording import PacedRecording
from support.peer import OWN_TF, TIMEOUT, wait_for

TOUR = SlipperyTour(1)
POSES = TOUR.poses[:80:2]
WAIT_FOR_ODOMETRY = "-p", "transform_timeout:=30"


def planar_poses(messages):
    return np.array([planar_pose_of(message.pose.pose) for message in messages])


def latched(peer, topic, message_type):
    messages = []
    peer.node.create_subscription(message_type, topic, lambda m: messages.append(m), LATCHED)
    wait_for(lambda: messages)
    return messages


def drive_player(peer):
    """A function that publishes (scan, odometry pose) pairs on `scan` and `odom`."""
    scans, odometry_publisher = (
        peer.publisher("scan", LaserScan),
        peer.publisher("odom", OdometryMessage),
    )

    def play(drive):
        for scan, odometry in drive:
            odometry_publisher.publish(message_from(Odometry(*odometry, scan.stamp)))
            scans.publish(message_from(scan))

    return play


def test_scans_wait_for_tf_and_map_to_odom_is_broadcast(peer, tmp_path):
    static = peer.node.create_publisher(TFMessage, "tf_static", LATCHED)
    static.publish(tf_message([Transform("base_link", "laser", (-0.2, 0, 0.3), (0, 1, 0, 0))]))
    peer.start("line_slam", *OWN_TF, "-p", f"map_folder:={tmp_path}/map", *WAIT_FOR_ODOMETRY)
    poses, tf_messages = peer.collect("pose", Pose), peer.collect("tf", TFMessage)
    scans, tf = peer.publisher("scan", LaserScan), peer.publisher("tf", TFMessage, subscribers=2)
    drive = readings(TOUR.world, np.array([compose(pose, [-0.2, 0, np.pi]) for pose in POSES]))
    for scan, _ in drive:  # The laser faces backwards and hangs upside down.
        scans.publish(message_from(replace(scan, ranges=np.roll(scan.ranges[::-1], 1))))
    assert peer.status("line_slam", lambda values: values["received"] == "40")["answered"] == "0"
    odometry = POSES + np.arange(40)[:, None] * [0.01, 0, 0.002]
    for (scan, _), pose in zip(drive, odometry, strict=True):
        tf.publish(tf_message([Transform.planar("odom", "base_link", pose, scan.stamp)]))
    wait_for(lambda: len(poses) == 40 and len(tf_messages) == 80)
    assert worst(planar_poses(poses), POSES) < 0.03
    assert (poses[-1].header.frame_id, stamp_of(poses[-1])) == ("map", pytest.approx(1003.9))

    *_, last = (
        t for message in tf_messages for t in message.transforms if t.header.frame_id == "map"
    )
    t, q = last.transform.translation, last.transform.rotation
    assert last.child_frame_id == "odom"
    assert worst(compose([t.x, t.y, 2 * np.arctan2(q.z, q.w)], odometry[-1]), POSES[-1]) < 0.03

    reply = peer.call("line_slam/save", Trigger)
    assert (reply.success, reply.message) == (True, f"{tmp_path}/map")
    assert len(latched(peer, "path", Path)[0].poses) == len(SlamState.load(reply.message).poses)
    grid = latched(peer, "map", OccupancyGrid)[-1]
    cells = np.argwhere(np.reshape(grid.data, (grid.info.height, -1)) == 100)[::10, ::-1]
    points = planar_pose_of(grid.info.origin)[:2] + (cells + 0.5) * grid.info.resolution
    assert np.median([TOUR.world.clearance(point) for point in points]) < 0.03
    markers = latched(peer, "map_markers", MarkerArray)[-1].markers
    assert [marker.ns for marker in markers if marker.points] == ["segments", "walls"]


def test_the_cameras_closure_corrects_the_map_and_a_false_one_does_not(peer, tmp_path):
    queue = "-p", "queue_size:=1000"
    _, slam = peer.start_all(
        ("loop_detector", *queue),
        ("line_slam", *queue, *OWN_TF, *WAIT_FOR_ODOMETRY, "-p", f"map_folder:={tmp_path}"),
    )
    poses, tables = peer.collect("pose", Pose), peer.collect("loop_closures", PointCloud2)
    closure_publisher = peer.publisher("loop_closures", PointCloud2, subscribers=2)
    recording = PacedRecording(TourRecording(TOUR), scan=poses, image=tables)
    player = Player(peer.node, recording, recording.topics)
    assert player.wait_for_subscribers(TIMEOUT, peer.stop)
    peer.sync("loop_detector")
    peer.sync("line_slam")
    player.play(6, peer.stop)
    wait_for(lambda: len(poses) == len(TOUR.poses) and len(tables) == len(TOUR.frame_poses))
    false_closures = np.zeros(2, LOOP_DTYPE)
    false_closures["query_stamp"], false_closures["match_stamp"] = [1024, 1030], [1006, 1001]
    closure_publisher.publish(table_message(poses[-1].header, false_closures))
    closure_publisher.publish(table_message(poses[-1].header, np.zeros(1, [("other", float)])))
    wait_for(lambda: "query_stamp" in slam.output)  # The malformed table was sent last.
    assert peer.call("line_slam/save", Trigger).success
    state = SlamState.load(tmp_path)
    errors = state.poses - TOUR.poses_at(state.stamps)
    assert np.abs(errors[state.stamps > 1021, :2]).max() < 0.05
    assert worst(planar_poses(poses[300:301]), TOUR.poses[300]) > 3
    assert poses[300].pose.covariance[0] > 1 > poses[-1].pose.covariance[0]


def test_a_closure_that_arrives_while_the_robot_is_tracked_becomes_an_edge(peer, tmp_path):
    settings = "-p", "queue_size:=1000", "-p", "loop_radius:=0", "-p", f"map_folder:={tmp_path}"
    process = peer.start("line_slam", *OWN_TF, *WAIT_FOR_ODOMETRY, *settings)
    poses, play = peer.collect("pose", Pose), drive_player(peer)
    true, drive = TOUR.poses[::2], []
    for k, (scan, _) in enumerate(readings(TOUR.world, true)):
        # While the laser is blind, the odometry gains an error of about a metre.
        is_blind = 60 < k < 105
        step = between(true[max(k - 1, 0)], true[k]) + np.array([0.03, 0, 0.004]) * is_blind
        scan = replace(scan, ranges=scan.ranges * np.nan) if is_blind else scan
        drive.append((scan, compose(drive[-1][1] if drive else true[0], step)))
    for count, reading in enumerate(drive, 1):
        play([reading])
        wait_for(lambda count=count: len(poses) == count)
        if count > 105 and poses[-1].pose.covariance[0] >= UNKNOWN_COVARIANCE[0, 0]:
            # Saving waits for the search, so that odometry is accepted before the lap ends.
            assert peer.call("line_slam/save", Trigger).success
    assert worst(planar_poses(poses[-1:]), true[-1]) > 0.5

    lap = next(k for k in range(100, len(true)) if worst(true[k], true[0]) < 0.2)
    closure = np.zeros(1, LOOP_DTYPE)
    closure["query_stamp"], closure["match_stamp"] = drive[lap + 10][0].stamp, drive[10][0].stamp
    closure_publisher = peer.publisher("loop_closures", PointCloud2)
    for table in closure, np.zeros(1, [("other", float)]):
        closure_publisher.publish(table_message(poses[-1].header, table))
    wait_for(lambda: "query_stamp" in process.output)  # The malformed table was sent last.
    assert peer.call("line_slam/save", Trigger).success
    state = SlamState.load(tmp_path)
    assert CAMERA_LOOP in state.edges["kind"]
    last = [scan.stamp for scan, _ in drive].index(pytest.approx(state.stamps[-1], abs=1e-6))
    assert worst(state.poses[-1], true[last]) < 0.05


def test_a_looping_log_starts_a_new_map_and_keeps_the_old(peer, tmp_path):
    process = peer.start("line_slam", *OWN_TF, *WAIT_FOR_ODOMETRY, "-p", f"map_folder:={tmp_path}")
    poses, play = peer.collect("pose", Pose), drive_player(peer)
    drive = readings(TOUR.world, POSES)
    expected = 0
    for lap in range(3):
        play(drive)
        expected += len(drive) - (lap > 0)  # The first scan after a jump is refused.
        wait_for(lambda expected=expected: len(poses) == expected)
    true = POSES[[round((stamp_of(pose) - 1000) * 10) for pose in poses]]
    assert worst(planar_poses(poses), true) < 0.15
    assert "a new run starts" in process.output
    assert peer.call("line_slam/save", Trigger).success
    assert 10 < len(SlamState.load(tmp_path / "before_restart").poses) < 25


def test_the_localizer_takes_an_initial_pose_and_the_odom_topic(peer, tmp_path):
    walls = TOUR.world.walls[:8]  # With no cabinets the map fits in two places.
    LineMap.from_walls(walls).save(tmp_path / "m.yaml")
    process = peer.start(
        "line_localizer", *OWN_TF, *WAIT_FOR_ODOMETRY, "-p", f"map:={tmp_path}/m.yaml"
    )
    poses, initial_poses = peer.collect("pose", Pose), peer.publisher("initialpose", Pose)
    play = drive_player(peer)
    drive = readings(replace(TOUR.world, walls=walls, posts=np.empty((0, 3))), POSES)

    play(drive[:10])
    wait_for(lambda: len(poses) == 10)
    assert poses[-1].pose.covariance[0] > 1
    initial_pose = Pose()
    initial_pose.pose.pose.position.x, initial_pose.pose.pose.position.y = (
        POSES[10, :2] + 0.5
    ).tolist()
    initial_pose.header.frame_id = "odom"
    initial_poses.publish(initial_pose)
    wait_for(lambda: "fixed frame to map" in process.output)
    initial_pose.header.frame_id = "map"
    peer.deliver(initial_poses, initial_pose)
    play(drive[10:])
    wait_for(lambda: len(poses) == len(drive))
    assert worst(planar_poses(poses[10:]), POSES[10:]) < 0.03
    assert poses[-1].pose.covariance[0] < 1e-3
    assert len(latched(peer, "map_markers", MarkerArray)[0].markers[0].points) == 32
