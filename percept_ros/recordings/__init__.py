"""Measurements from bags, CARMEN logs, image folders and videos, with no ROS installed."""

from percept_ros.recordings.formats import open_recording
from percept_ros.recordings.recording import Record, Recording, Topic

__all__ = ["Record", "Recording", "Topic", "open_recording"]
