"""Scores SLAM and localisation on simulated drives with the faults of ordinary robots.

A pose should be right, or its state and covariance should say that it is not.

A pose is the (x, y, yaw) of the robot's base, in metres and radians.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from percept_ros.evaluation.swept_drives import odometry_history
from percept_ros.evaluation.trajectories import nees
from percept_ros.geometry.poses import compose, compose_all, invert
from percept_ros.maps.lines.line_map import LineMap
from percept_ros.simulation.faulty_drive import FaultyDrive
from percept_ros.slam import Estimate, LineLocalizer, LineSlam
from percept_ros.slam.estimate import TRACKING

WRONG_DISTANCE = 0.3
WRONG_SIGMAS = 5
"""A position is *confidently wrong* if it is tracked, and off by both of these (m, sigmas)."""

# Added to each covariance (m^2), because that of the first pose is zero.
_MIN_VARIANCE = 1e-9


class DriveScore(NamedTuple):
    """How one drive went."""

    confidently_wrong: int
    """The number of scans whose position was confidently wrong when it was published."""
    final_error: float
    """The error (m) of the last position."""
    untracked: int
    """The number of scans whose state was not "tracking"."""
    problems: frozenset[str]
    """The kinds of fault that were reported."""


def score_estimates(
    estimates: Sequence[Estimate], final_pose: np.ndarray, truth: np.ndarray, problems: set[str]
) -> DriveScore:
    """Compares n `estimates` and the `final_pose` with the (n, 3) true poses in the same frame."""
    errors = np.array([estimate.pose[:2] for estimate in estimates]) - truth[:, :2]
    covariances = np.array([estimate.covariance[:2, :2] for estimate in estimates])
    is_tracked = np.array([estimate.state == TRACKING for estimate in estimates])
    is_wrong = (np.hypot(*errors.T) > WRONG_DISTANCE) & (
        nees(errors, covariances + _MIN_VARIANCE * np.eye(2)) > WRONG_SIGMAS**2
    )
    return DriveScore(
        int(np.count_nonzero(is_tracked & is_wrong)),
        float(np.hypot(*(final_pose - truth[-1])[:2])),
        int(np.count_nonzero(~is_tracked)),
        frozenset(problems),
    )


def score_mapping(drive: FaultyDrive) -> DriveScore:
    """Maps the drive with the default parameters. Only the first pose is aligned with the truth."""
    history = odometry_history(drive)
    slam = LineSlam(None, history)
    estimates, problems = [], set[str]()
    for scan in drive.scans():
        estimates.append(slam.process(scan, history.pose_at(scan.stamp), drive.stated_mounting))
        problems.update(slam.problems)
    slam.finish()
    truth = drive.poses_at(drive.stamps)
    # If nothing states the mounting, the first keyframe is the laser's pose.
    start = truth[0] if drive.stated_mounting else compose(truth[0], np.array(drive.mounting))
    to_map = compose(slam.keyframe_trajectory()[1][0], invert(start))
    final_pose = slam.trajectory(estimates[-1:])[0]
    return score_estimates(estimates, final_pose, compose_all(to_map, truth), problems)


def score_localization(drive: FaultyDrive, has_initial_pose: bool = True) -> DriveScore:
    """Localises the drive in a map of its true walls, from the true first pose or from none."""
    history, truth = odometry_history(drive), drive.poses_at(drive.stamps)
    localizer = LineLocalizer(LineMap.from_walls(drive.world.walls), None, history)
    if has_initial_pose:
        localizer.set_pose(truth[0])
    estimates, problems = [], set[str]()
    for scan in drive.scans():
        odometry = history.pose_at(scan.stamp)
        estimates.append(localizer.process(scan, odometry, drive.stated_mounting))
        problems.update(localizer.problems)
    return score_estimates(estimates, estimates[-1].pose, truth, problems)
