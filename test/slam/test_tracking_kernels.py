"""The kernels for Gaussian poses and for free space, against numpy and plain geometry."""

import numpy as np
import pytest

from percept_ros.geometry.poses import compose_jacobians, rotation
from percept_ros.slam.kernels import gaussians
from percept_ros.slam.kernels.visibility import RangeImage, count_votes, segment_lengths, sum_votes

RNG = np.random.default_rng(0)
A, B = (m @ m.T + 0.1 * np.eye(3) for m in RNG.normal(size=(2, 3, 3)))
P, Q = RNG.normal(size=(2, 3))
BEARINGS = np.linspace(-np.pi, np.pi, 360, endpoint=False, dtype=np.float32)


def test_covariances_agree_with_their_formulas():
    by_pose, by_step = compose_jacobians(P, Q)
    composed = by_pose @ A @ by_pose.T + by_step @ B @ by_step.T
    assert gaussians.compose_covariance(P, A, Q, B) == pytest.approx(composed)
    assert gaussians.rotate_matrix(A, 0.7) == pytest.approx(rotation(0.7) @ A @ rotation(-0.7))
    assert gaussians.invert_matrix(A) == pytest.approx(np.linalg.inv(A))
    assert gaussians.add_information(A, B) == pytest.approx(np.linalg.inv(np.linalg.inv(A) + B))


def test_fusing_poses_is_a_kalman_update():
    innovation, total = Q - P, A + np.linalg.inv(B)
    pose, distance = gaussians.fuse_poses(P, A, Q, B)
    assert pose == pytest.approx(P + A @ np.linalg.solve(total, innovation))
    assert distance == pytest.approx(innovation @ np.linalg.solve(total, innovation))


def test_a_direction_without_information_changes_nothing():
    pose, distance = gaussians.fuse_poses(
        P, np.eye(3), P + np.array([5, 0, 0]), np.diag([0.0, 9, 9])
    )
    assert (pose, distance) == (pytest.approx(P), 0)


def test_a_scan_hits_its_wall_passes_what_is_nearer_and_says_nothing_beyond():
    ranges = np.full(360, 3, np.float32)
    ranges[260:280] = np.nan  # To the left.
    image = RangeImage(np.zeros(2), BEARINGS, ranges)
    surfels = np.array([[3, 0, -1, 0], [2, 0, -1, 0], [4, 0, -1, 0], [3, 0, 1, 0], [0, 2, 0, -1.0]])
    votes = count_votes([image], np.zeros((1, 3)), np.zeros(3), surfels)
    assert votes.tolist() == [[1, 0], [0, 1], [0, 0], [0, 0], [0, 0]]
    moved = count_votes([image], np.zeros((1, 3)), np.array([1.0, 0, 0]), surfels)
    assert moved[:3].tolist() == [[0, 1], [0, 1], [1, 0]]
    sums = sum_votes(surfels, np.arange(1.0, 6), votes, np.pi / 2)
    assert sums == pytest.approx(np.array([[0, 0, 1], [0, 0, 2]]))


def test_a_surfel_gets_the_length_of_the_segment_that_it_lies_on():
    segments = np.array([[0, 0, 0, 0, 0, 1, 1, 3, 1.0]])
    surfels = np.array([[2, 1.02, 0, 1], [2, 1.2, 0, 1], [3.5, 1, 0, 1]])
    assert segment_lengths(surfels, segments).tolist() == [2, 0, 0]


@pytest.mark.parametrize(
    "call",
    [
        lambda: gaussians.invert_matrix(np.eye(2)),
        lambda: gaussians.add_information(A, np.eye(4)),
        lambda: RangeImage(np.zeros(2), BEARINGS, BEARINGS[:5]),
        lambda: count_votes([], np.zeros((1, 3)), P, np.zeros((1, 4))),
        lambda: sum_votes(np.zeros((2, 4)), np.ones(1), np.zeros((2, 2), np.intc), 0),
        lambda: segment_lengths(np.zeros((1, 4)), np.zeros((1, 4))),
    ],
)
def test_a_wrong_shape_is_refused(call):
    with pytest.raises(ValueError, match=r"shape|length|3"):
        call()
