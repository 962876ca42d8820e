"""Measurements from bags, CARMEN logs, images, videos, clouds and events, with no ROS."""

from percept_ros.recordings.cloud_files import read_cloud
from percept_ros.recordings.formats import open_recording
from percept_ros.recordings.recording import Record, Recording, Topic

__all__ = ["Record", "Recording", "Topic", "open_recording", "read_cloud"]
