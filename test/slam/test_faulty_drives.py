"""SLAM on simulated drives with the faults of ordinary robots."""

from dataclasses import replace

import numpy as np
import pytest

from percept_ros.evaluation.faulty_drives import score_estimates, score_mapping
from percept_ros.simulation.faulty_drive import LIDARS, FaultyDrive
from percept_ros.slam import Estimate

DRIVE = FaultyDrive(3, speed=0.7, mounting=(0.1, 0, 0), **LIDARS["short-range"])


@pytest.mark.parametrize(
    ("fault", "problem"),
    [
        ("fixed odometry", "odometry stands"),
        ("carried", "odometry stands"),
        ("odometry reset", "odometry jumps"),
        ("wheel slip", "odometry slips"),
        ("crowd", "moving objects"),
        ("own body", "body"),
        ("dropouts", "blind"),
        ("gap", "gap"),
    ],
)
def test_each_fault_is_survived_and_named(fault, problem):
    score = score_mapping(replace(DRIVE, faults=(fault,)))
    assert score.confidently_wrong == 0
    assert score.final_error < 0.1
    assert score.problems - {"lost"} == {problem}


@pytest.mark.parametrize("faults", [(), ("glass",)])
def test_a_sound_robot_gets_no_warning(faults):
    score = score_mapping(replace(DRIVE, faults=faults))
    assert (score.problems, score.untracked) == (set(), 0)
    assert score.final_error < 0.05


@pytest.mark.parametrize("yaw", [np.pi, np.pi / 2])
def test_an_unstated_mounting_is_named_and_corrected(yaw):
    score = score_mapping(replace(DRIVE, mounting=(0.2, 0, yaw), faults=("unknown mounting",)))
    assert (score.problems, score.confidently_wrong) == ({"mounting"}, 0)
    assert score.final_error < 0.05


# Drives that mix faults. 149, 215 and 276 are carried along a corridor, where the scans say little.
@pytest.mark.parametrize("seed", [1, 6, 20, 149, 215, 276])
def test_drives_of_the_sweep(seed):
    score = score_mapping(FaultyDrive.random(seed))
    assert score.confidently_wrong == 0
    assert score.final_error < 0.1


def test_the_score_counts_only_poses_that_are_far_off_sure_and_tracked():
    def estimate(x, std, state="tracking"):
        return Estimate(0, np.array([x, 0, 0]), std**2 * np.eye(3), state, 1)

    estimates = [estimate(1, 0.1), estimate(1, 0.3), estimate(0.2, 0.01), estimate(1, 0.1, "lost")]
    score = score_estimates(estimates, np.array([0.3, 0.4, 1]), np.zeros((4, 3)), set())
    assert score[:3] == (1, pytest.approx(0.5), 1)
