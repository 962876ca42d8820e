"""`line_extractor` and `loop_detector` as processes, fed over DDS."""

import cv2
import numpy as np
import pytest

from percept_ros import Odometry, Scan
from percept_ros.conversions.images import unpack_image
from percept_ros.lines import LINE_DTYPE
from percept_ros.places import LOOP_DTYPE, LoopDetector
from percept_ros.recordings import open_recording
from support import need, read_csv
from support.files import flaser_row, write_bag
from support.rooms import are_walls, room_scan
from support.sweeps import base_pose, moving_scan, walls_at

need("rclpy")
from nav_msgs.msg import Odometry as OdometryMessage
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, LaserScan, PointCloud2
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from percept_ros.replay.player import Player
from percept_ros.ros.messages import message_from
from percept_ros.ros.tables import read_table
from support.paced_recording import PacedRecording
from support.peer import TIMEOUT, wait_for

LONG_QUEUE = "-p", "queue_size:=2000"


def rows_of(tables):
    return [row for table in tables for row in read_table(table).tolist()]


def test_a_real_bag_gives_the_lines_of_the_job(peer, percept, data, tmp_path):
    bag = data / "laser/bags/rplidar_db3"
    assert percept("lines", bag, "--out", tmp_path)[0] == 0
    peer.start("line_extractor", *LONG_QUEUE, "-p", "odometry_timeout:=5")
    tables = peer.collect("lines", PointCloud2)
    recording = PacedRecording(open_recording(bag), scan=tables)
    player = Player(peer.node, recording, [recording.choose(Scan), recording.choose(Odometry)])
    assert player.wait_for_subscribers(TIMEOUT, peer.stop)
    peer.sync("line_extractor")
    player.play(8, peer.stop)
    wait_for(lambda: len(tables) == 357)
    assert len(rows_of(tables)) > 1500
    assert rows_of(tables) == read_csv(tmp_path / "lines.csv", LINE_DTYPE).tolist()


def test_real_images_give_the_loops_of_the_job(peer, percept, data, tmp_path):
    folder = data / "places/euroc_v1/images"
    assert percept("loops", folder, "--out", tmp_path)[0] == 0
    peer.start("loop_detector", *LONG_QUEUE)
    tables = peer.collect("loop_closures", PointCloud2)
    assert peer.play(folder, "--rate", 2).wait() == 0
    wait_for(lambda: len(tables) == 100)
    assert len(rows_of(tables)) > 15
    assert rows_of(tables) == read_csv(tmp_path / "loops.csv", LOOP_DTYPE).tolist()


@pytest.mark.parametrize("kind", ["carmen", "ros1"])
def test_play_and_echo_serve_other_recordings(peer, percept, tmp_path, kind):
    path = tmp_path / "input.bag"
    if kind == "ros1":
        write_bag(path, {"scan": [room_scan(seed, stamp=seed) for seed in range(5)]}, kind)
    else:
        path.write_text("\n".join(flaser_row(seed, 100 + seed / 8) for seed in range(5)))
    assert percept("lines", path, "--out", tmp_path)[0] == 0
    peer.start("line_extractor")
    echo = peer.percept("echo", "lines", "--count", 2)
    wait_for(lambda: peer.node.count_subscribers("lines"))
    tables, ticks = peer.collect("lines", PointCloud2), []
    peer.node.create_subscription(Clock, "clock", lambda m: ticks.append(m.clock.sec), 10)
    peer.play(path, "--clock", "--loop", ros=["-r", "/clock:=clock"])
    wait_for(lambda: len(tables) >= 5 and (1 if kind == "ros1" else 100) in ticks)
    assert rows_of(tables[:5]) == read_csv(tmp_path / "lines.csv", LINE_DTYPE).tolist()
    assert min(ticks) == (1 if kind == "ros1" else 100)
    assert echo.wait() == 0
    assert echo.output.count("var_alpha") == 2
    assert any(f"{read_table(table)['r'][0]:.5g}" in echo.output for table in tables[:5])


def test_a_scan_waits_for_its_odometry_and_is_deskewed(peer):
    peer.start("line_extractor", "-p", "odometry_timeout:=5")
    tables, markers = peer.collect("lines", PointCloud2), peer.collect("line_markers", MarkerArray)
    odometry, scans = peer.publisher("odom", OdometryMessage), peer.publisher("scan", LaserScan)
    for step in range(30):
        stamp = 0.7 + step / 50
        odometry.publish(message_from(Odometry(*base_pose(stamp), stamp)))
        if step == 14:
            scans.publish(message_from(moving_scan(1.0)))
            status = peer.status("line_extractor", lambda values: values["received"] == "1")
            assert status["answered"] == "0"
    wait_for(lambda: tables and markers)
    assert are_walls(read_table(tables[0]), walls_at(1.0))
    assert len(markers[0].markers[0].points) == 8


@pytest.mark.parametrize("topic", ["image", "image/compressed"])
def test_compressed_images_give_closures_pictures_and_markers(peer, tour_frames, topic):
    frames = [*tour_frames[0][:60], *tour_frames[0][:8]]
    process = peer.start("loop_detector", *LONG_QUEUE)
    tables, pictures = peer.collect("loop_closures", PointCloud2), peer.collect("loop_image", Image)
    images = peer.publisher(topic, CompressedImage)
    odometry = peer.publisher("odom", OdometryMessage)
    poses = [message_from(Odometry(index, 5, 0, stamp=10 + index)) for index in range(68)]
    invalid = OdometryMessage()
    invalid.pose.pose.position.x = np.nan
    for pose in *poses, invalid:
        odometry.publish(pose)
    wait_for(lambda: "odometry pose" in process.output)  # The invalid pose was sent last.

    def send(index):
        data = cv2.imencode(".jpg", frames[index].image)[1].tobytes()
        images.publish(CompressedImage(header=poses[index].header, format="jpeg", data=data))
        wait_for(lambda: len(tables) > index)

    for index in range(67):
        send(index)
    markers = peer.collect("loop_markers", MarkerArray)  # A late subscriber gets all closures.
    send(67)
    closures = np.concatenate([read_table(table) for table in tables])
    wait_for(lambda: markers and len(pictures) == len(closures))
    assert closures[["query", "match"]].tolist()[-1] == (67, 7)
    assert unpack_image(pictures[-1]).shape == (262, 646, 3)
    places = next(m for m in markers[-1].markers if m.ns == "loops_places")
    assert [p.x for p in places.points] == np.ravel(closures[["query", "match"]].tolist()).tolist()


def test_a_restarted_node_loads_its_places_and_serves_save_and_reset(peer, tour_frames, tmp_path):
    frames, database = tour_frames[0], ("-p", f"database:={tmp_path / 'places.db'}")
    with LoopDetector(database=str(tmp_path / "places.db")) as detector:
        for frame in frames[:30]:
            detector.detect(frame)
    peer.start("loop_detector", *database)
    tables, images = peer.collect("loop_closures", PointCloud2), peer.publisher("image", Image)
    info = CameraInfo(width=400, height=300, k=np.array([250, 0, 199.5, 0, 250, 149.5, 0, 0, 1]))
    peer.deliver(peer.publisher("camera_info", CameraInfo), info)
    assert not peer.set_parameter("loop_detector", "method", "fabmap").successful
    images.publish(message_from(frames[12]))
    wait_for(lambda: tables)
    (closure,) = read_table(tables[0])
    assert (closure["match"], closure["runs_ago"], closure["qw"]) == (12, 1, pytest.approx(1))
    for service, expected in [("save", "31 places"), ("reset", "0 places")]:
        reply = peer.call(f"loop_detector/{service}", Trigger)
        assert (reply.success, reply.message) == (True, expected)
