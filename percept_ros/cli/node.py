"""`percept node`"""

import argparse

from percept_ros.nodes import NODES, run_node


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("node", choices=NODES)
    parser.epilog = "ROS arguments may follow, as in: --ros-args -r scan:=front_scan -p max_gap:=1"


def run(arguments: argparse.Namespace) -> int:
    return run_node(arguments.node, arguments.ros_arguments)
