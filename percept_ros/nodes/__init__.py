"""The nodes and their entry points. Node NAME is the class `NODES[NAME]` of NAME.py."""

import importlib
import sys
from collections.abc import Sequence

from percept_ros.core.errors import PerceptError
from percept_ros.ros.runtime import ros_context, spin_until, stop_on_signals

NODES = {"line_extractor": "LineExtractorNode", "loop_detector": "LoopDetectorNode"}


def run_node(name: str, ros_arguments: Sequence[str]) -> int:
    """Runs a node until Ctrl-C, and returns the exit status."""
    stop = stop_on_signals()  # Before the slow imports, so that an early Ctrl-C is as quiet.
    try:
        with ros_context(ros_arguments):
            node = getattr(importlib.import_module(f"{__name__}.{name}"), NODES[name])()
            try:
                spin_until(node, stop)
            finally:
                node.destroy_node()
    except PerceptError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 1
    return 0


def line_extractor_main() -> int:
    return run_node("line_extractor", sys.argv[1:])


def loop_detector_main() -> int:
    return run_node("loop_detector", sys.argv[1:])
