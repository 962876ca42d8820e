"""Says in words what is wrong with the input of SLAM or localisation, for warnings and reports."""

import math

from percept_ros.slam.preprocessing import ScanPreprocessor
from percept_ros.slam.tracker import Tracker
from percept_ros.slam.tracking.odometry_check import STANDS

# A gap in the scans is worth a warning from this length (s). Shorter ones are common under load.
_MIN_NOTABLE_GAP = 2.0
# So are moving objects from this fraction of what the laser sees. Both values are empirical.
_MIN_NOTABLE_MOVING_FRACTION = 0.12


def current_problems(
    tracker: Tracker, preprocessor: ScanPreprocessor, is_lost: bool
) -> dict[str, str]:
    """Returns a text for each kind of fault that the latest scan has, by a short name of the kind.

    `is_lost` says that the robot has been tracked in the map, and that its pose is now unknown.
    """
    predictor, problems = tracker.predictor, {}
    if predictor.gap > _MIN_NOTABLE_GAP:
        problems["gap"] = f"there is a gap of {predictor.gap:.1f} s in the scans"
    estimator = predictor.mounting_estimator
    if estimator.is_wrong:
        stated = preprocessor.sweep_corrector.tracker.stated_mounting
        problems["mounting"] = estimator.problem(stated)
    if (text := predictor.odometry_check.problem) and not estimator.is_mirrored:
        problems["odometry stands" if text == STANDS else "odometry slips"] = text
    if (jump := predictor.jump) is not None:
        problems["odometry jumps"] = (
            f"the odometry jumps by {math.hypot(jump[0], jump[1]):.1f} m and "
            f"{abs(math.degrees(jump[2])):.0f} degrees, as when its driver is reset; "
            "the jump is ignored"
        )
    if text := preprocessor.body_filter.problem:
        problems["body"] = text
    if tracker.moving_fraction > _MIN_NOTABLE_MOVING_FRACTION:
        problems["moving objects"] = (
            "much of what the laser sees is moving, like a crowd of people or foliage, and is not "
            "used for the pose"
        )
    if tracker.is_blind:
        problems["blind"] = (
            "the pose is lost, because the laser sees too little: its ranges are invalid, or it is "
            "covered, or nothing is within its reach"
        )
    elif is_lost:
        problems["lost"] = (
            "the pose is lost, because the scans do not fit the map, as when the robot was moved "
            "unseen or its view is blocked"
        )
    elif predictor.is_speed_unknown:
        problems["unobserved"] = (
            "neither the scans nor odometry show how far the robot moves, as in a bare corridor, "
            "so its position is uncertain along it"
        )
    return problems
