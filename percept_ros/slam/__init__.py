"""Scan registration, localisation and SLAM with a 2D laser scanner. None of it needs ROS.

- `register` finds the relative pose of two scans.
- `LineLocalizer` tracks the robot in a known map.
- `LineSlam` builds a map while it tracks the robot, and `SlamState` saves and loads its result.

In SLAM, each scan passes through `preprocessing` to the front end, `tracker`, which selects
keyframes for the back end in `graph`. The Kalman filters are in `filters`, the scan matchers in
`registration`, and the search for a robot whose pose is unknown in `relocalization`. `tracking` and
`localization` hold the parts of `tracker` and `localizer`, and `faults` the warnings. The localiser
uses the same front end, and has its other parts in `localization`.
"""

from percept_ros.slam.estimate import Estimate
from percept_ros.slam.line_slam import LineSlam
from percept_ros.slam.localizer import LineLocalizer
from percept_ros.slam.parameters import MotionParameters, SlamParameters
from percept_ros.slam.registration.icp import Registration
from percept_ros.slam.registration.scans import register
from percept_ros.slam.state import SlamState

__all__ = [
    "Estimate",
    "LineLocalizer",
    "LineSlam",
    "MotionParameters",
    "Registration",
    "SlamParameters",
    "SlamState",
    "register",
]
