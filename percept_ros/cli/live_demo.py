"""The demo's live half: both nodes as processes, a player, and a listener for what they answer."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
import rclpy
from sensor_msgs.msg import Image, PointCloud2

from percept_ros.core.errors import PerceptError
from percept_ros.nodes.parameters.line_extractor import LineExtractorParameters
from percept_ros.recordings.recording import IMAGE, SCAN, Recording
from percept_ros.report.lines_section import LinesSection
from percept_ros.report.loops_section import LoopsSection
from percept_ros.report.page import Section
from percept_ros.ros.images import unpack
from percept_ros.ros.player import Player
from percept_ros.ros.runtime import keep_to_this_machine, ros_context, spin_until
from percept_ros.ros.tables import read_table

_RATE = 5.0
_PATIENCE = 60.0  # s
_QUEUE = 1000  # The whole tour, so that a slow machine drops nothing.
_OUTPUTS = {"lines": PointCloud2, "loop_closures": PointCloud2, "loop_image": Image}


def play_to_nodes(recording: Recording) -> list[tuple[list[np.ndarray], Section]]:
    """For lines and for loops: the tables that the node published, and the report on them."""
    keep_to_this_machine()
    scans = [record.decode() for record in recording.read([SCAN])]
    frames = sum(1 for _ in recording.read([IMAGE]))
    heard: dict[str, list[Any]] = {topic: [] for topic in _OUTPUTS}
    ros_arguments = ["--ros-args", "-r", f"__ns:=/demo_{os.getpid()}"]
    with ExitStack() as stack:
        processes = {
            name: stack.enter_context(_node_process(name, ros_arguments))
            for name in ("line_extractor", "loop_detector")
        }
        stack.enter_context(ros_context(ros_arguments))
        node = rclpy.create_node("demo")
        stack.callback(node.destroy_node)
        for topic, message_type in _OUTPUTS.items():
            node.create_subscription(message_type, topic, _appender(heard[topic]), _QUEUE)
        player = Player(node, recording, recording.topics)
        stop = stack.enter_context(_spinning(node))
        wait = partial(_wait, processes)

        wait("start", lambda: all(node.count_publishers(topic) for topic in _OUTPUTS))
        wait("subscribe", lambda: player.wait_for_subscribers(0.2, stop))
        player.play(_RATE, stop)
        wait("answer every scan", lambda: len(heard["lines"]) == len(scans))
        wait("answer every frame", lambda: len(heard["loop_closures"]) == frames)
        closures = sum(message.width for message in heard["loop_closures"])
        wait("draw every closure", lambda: len(heard["loop_image"]) == closures)
    return [_lines(scans, heard["lines"]), _loops(heard["loop_closures"], heard["loop_image"])]


def _lines(scans: list[Any], messages: list[PointCloud2]) -> tuple[list[np.ndarray], Section]:
    tables = [read_table(message) for message in messages]
    report = LinesSection(LineExtractorParameters().band_scale)
    for index, (scan, lines) in enumerate(zip(scans, tables, strict=True)):
        report.add(index, scan, lines)
    return tables, report.section()


def _loops(messages: list[PointCloud2], images: list[Image]) -> tuple[list[np.ndarray], Section]:
    tables, pictures = [read_table(message) for message in messages], iter(images)
    report = LoopsSection()
    for index, closures in enumerate(tables):
        report.add(index, closures, partial(unpack, next(pictures) if len(closures) else None))
    return tables, report.section()


def _appender(messages: list[Any]) -> Callable[[Any], None]:
    return lambda message: messages.append(message)  # rclpy inspects a callback's signature.


@contextmanager
def _node_process(name: str, ros_arguments: list[str]) -> Iterator[subprocess.Popen]:
    command = [sys.executable, "-m", "percept_ros", "node", name, *ros_arguments]
    process = subprocess.Popen([*command, "-p", f"queue_size:={_QUEUE}", "--log-level", "warn"])
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()


@contextmanager
def _spinning(node: Any) -> Iterator[threading.Event]:
    stop = threading.Event()
    thread = threading.Thread(target=spin_until, args=(node, stop))
    thread.start()
    try:
        yield stop
    finally:
        stop.set()
        thread.join()


def _wait(processes: dict[str, subprocess.Popen], what: str, done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not done():
        for name, process in processes.items():
            if process.poll() is not None:
                raise PerceptError(f"{name} ended with status {process.returncode}")
        if time.monotonic() > deadline:
            raise PerceptError(
                f"the nodes did not {what} within {_PATIENCE:.0f} s: a firewall may block DDS on "
                "127.0.0.1, and `percept demo --offline` needs none"
            )
        time.sleep(0.05)
