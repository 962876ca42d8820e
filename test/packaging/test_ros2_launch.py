"""The launch files under the real `ros2 launch`, in a sourced colcon workspace."""

import pytest

from support.files import write_bag
from support.rooms import room_scan

pytest.importorskip("ros2launch", reason="ros2 launch comes with a ROS installation only")
from ament_index_python import get_packages_with_prefixes
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import PointCloud2

from support.peer import wait_for

if "percept_ros" not in get_packages_with_prefixes():
    pytest.skip("percept_ros is not built with colcon", allow_module_level=True)


def launch(peer, name, *arguments):
    namespace = f"namespace:={peer.namespace}"
    return peer.run(
        "ros2", "launch", "-n", "percept_ros", f"{name}.launch.py", namespace, *arguments
    )


@pytest.mark.parametrize(
    ("name", "inputs"),
    [("line_extractor", ["scan"]), ("loop_detector", ["image"]), ("percept", ["scan", "image"])],
)
def test_nodes_start_remapped_and_end_cleanly(peer, name, inputs):
    process = launch(peer, name, *[f"{topic}:=my_{topic}" for topic in inputs])
    wait_for(lambda: all(peer.node.count_subscribers(f"my_{topic}") for topic in inputs))
    assert process.interrupt() == 0
    assert process.output.count("process has finished cleanly") == len(inputs)


def test_replay_with_a_parameter_file(peer, tmp_path):
    topic = f"{peer.namespace}/front"
    bag = write_bag(tmp_path / "my bag", {topic: [room_scan()] * 500})
    (tmp_path / "p.yaml").write_text("/**/line_extractor: {ros__parameters: {min_length: 5}}")
    launch(peer, "replay", f"bag:={bag}", f"scan:={topic}", f"params_file:={tmp_path}/p.yaml")
    tables = peer.collect("lines", PointCloud2)
    wait_for(lambda: tables)
    assert tables[0].width == 2
    reply = peer.call("loop_detector/get_parameters", GetParameters, names=["use_sim_time"])
    assert reply.values[0].bool_value


def test_a_missing_parameter_file_is_an_error(peer):
    process = launch(peer, "percept", "params_file:=none.yaml")
    assert process.popen.wait(60) == 1
    assert "params_file:=none.yaml does not exist" in process.output
