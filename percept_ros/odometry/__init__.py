"""Monocular visual odometry."""

from percept_ros.odometry.estimate import Estimate, State
from percept_ros.odometry.estimator import VisualOdometry
from percept_ros.odometry.parameters import OdometryParameters

__all__ = ["Estimate", "OdometryParameters", "State", "VisualOdometry"]
