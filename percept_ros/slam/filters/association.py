"""Data association for the line filters: which wall of the map is each observed line segment?

`candidate_matches` finds geometrically plausible matches, and `select_compatible_matches` picks a
subset that passes a Mahalanobis gate jointly. For line features with covariances, see Arras and
Siegwart (1997).

Walls (in the map frame) and observed segments (in the robot's base frame) are both rows
(alpha, r, three covariance entries, x0, y0, x1, y1), for the line x cos(alpha) + y sin(alpha) = r
between two end points. A pose is the base's (x, y, yaw) in the map. Units are metres and radians.
"Wall roughness" is the standard deviation (m) of a real wall's distance from its straight line.

A line is one-sided: its normal (cos alpha, sin alpha) points from free space into the wall, so r
may be negative. The end points are in ascending order along (-sin alpha, cos alpha).
"""

from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import wrap_angle
from percept_ros.maps.lines import segments
from percept_ros.maps.lines.segments import ALPHA, R
from percept_ros.slam.kernels.line_matching import close_pairs, grow_subset

CHI2_GATE = 13.8
"""Largest squared Mahalanobis distance of a match.

It is the 99.9% quantile of chi-squared with 2 degrees of freedom: -2 ln(0.001).
"""

# The other values are empirical. `benchmarks/slam.py filters` measures the filters with them on
# simulated drives, and `benchmarks/slam.py methods` on the Freiburg 079 laser log.

# Candidates are sought within this many standard deviations of the pose: a little wider than the
# gate, which is at sqrt(13.8) = 3.7.
_SEARCH_SIGMAS = 4
# Further allowances for the noise of the lines themselves, in angle (rad) and distance (m).
_ANGLE_MARGIN = 0.2
_DISTANCE_MARGIN = 0.15
# Limit on the angle (rad) to a wall however uncertain the pose is: just under a right angle.
_MAX_ANGLE = 1.5
# Limit on the gap (m) along the line between a segment and a wall that it does not overlap. With a
# larger one, a segment would match a collinear wall beyond a doorway.
_MAX_END_GAP = 0.3
# Limit on the number of candidates, as their joint covariance grows with its square.
_MAX_CANDIDATES = 120
# Segments count as at least this long (m), which avoids a division by zero.
_MIN_LENGTH = 0.01
# Gating assumes at least this wall roughness (m), so that a slightly bent wall still matches.
_MIN_GATING_ROUGHNESS = 0.012
# At most this many candidates are tried as the first match, since that one may be wrong. The trials
# stop early once this fraction of the matchable segment length is matched.
_MAX_SEEDS = 4
_SUFFICIENT_LENGTH_FRACTION = 0.8
# The mean of chi-squared with 2 degrees of freedom. Adding it to a squared distance keeps a match
# that is very close by chance from outranking a much longer one.
_CHI2_MEAN = 2


class SegmentMatches(NamedTuple):
    """A table of k matches, each between one observed segment and one wall."""

    seen: np.ndarray
    """(k,) indices of the observed segments."""
    wall: np.ndarray
    """(k,) indices of the walls."""
    innovation: np.ndarray
    """(k, 2) observed minus predicted (alpha, r), in the base frame."""
    by_pose: np.ndarray
    """(k, 2, 3) Jacobians of the predicted (alpha, r) with respect to the pose."""
    by_wall: np.ndarray
    """(k, 2, 2) Jacobians of the predicted (alpha, r) with respect to the wall's (alpha, r)."""

    def select(self, indices: np.ndarray) -> "SegmentMatches":
        """Returns the matches at `indices`."""
        return SegmentMatches(*(column[indices] for column in self))


def predict_lines(pose: np.ndarray, walls: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The measurement model: predicts the lines that a robot at `pose` sees of the (n, 9) `walls`.

    Returns their (n, 2) parameters (alpha, r) in the base frame, the (n, 2, 3) Jacobians with
    respect to the pose, and the (n, 2, 2) Jacobians with respect to each wall's (alpha, r).
    """
    # ALPHA and R are 0 and 1, so they also index the Jacobians. A pose's columns are x, y, yaw.
    cos, sin = np.cos(walls[:, ALPHA]), np.sin(walls[:, ALPHA])
    lines = np.array([walls[:, ALPHA] - pose[2], walls[:, R] - pose[0] * cos - pose[1] * sin]).T
    pose_jacobians = np.zeros((len(walls), 2, 3))
    pose_jacobians[:, ALPHA, 2] = -1
    pose_jacobians[:, R, 0] = -cos
    pose_jacobians[:, R, 1] = -sin
    wall_jacobians = np.zeros((len(walls), 2, 2))
    wall_jacobians[:, ALPHA, ALPHA] = wall_jacobians[:, R, R] = 1
    wall_jacobians[:, R, ALPHA] = pose[0] * sin - pose[1] * cos
    return lines, pose_jacobians, wall_jacobians


def candidate_matches(
    pose: np.ndarray, covariance: np.ndarray, walls: np.ndarray, observed: np.ndarray
) -> SegmentMatches:
    """Returns the matches in which segment and wall roughly coincide, longest overlap first.

    `walls` is (m, 9) and `observed` is (n, 9). The top left (3, 3) block of `covariance` is the
    pose's, and widens the tolerances. A segment or a wall may appear in several matches.
    """
    variances = [covariance[2, 2], max(covariance[0, 0], covariance[1, 1])]
    max_yaw_error, max_position_error = _SEARCH_SIGMAS * np.sqrt(variances)
    max_angle = min(max_yaw_error + _ANGLE_MARGIN, _MAX_ANGLE)
    pairs = close_pairs(
        pose,
        np.ascontiguousarray(walls, float),
        np.ascontiguousarray(observed, float),
        (max_yaw_error, max_position_error),
        (max_angle, _DISTANCE_MARGIN, _MAX_END_GAP),
    )
    kept = np.argsort(-pairs[:, 2], kind="stable")[:_MAX_CANDIDATES]
    segment_indices, wall_indices = pairs[kept, :2].T.astype(int)

    predicted, pose_jacobians, wall_jacobians = predict_lines(pose, walls[wall_indices])
    innovation = observed[segment_indices, :2] - predicted
    innovation[:, ALPHA] = wrap_angle(innovation[:, ALPHA])
    return SegmentMatches(segment_indices, wall_indices, innovation, pose_jacobians, wall_jacobians)


def measurement_noise(observed: np.ndarray, wall_roughness: float) -> np.ndarray:
    """Returns the (n, 2, 2) covariances of (alpha, r) for the (n, 9) `observed` segments.

    They are the segments' own covariances, plus the effect of an independent error of
    `wall_roughness` (m) at each of the two ends.
    """
    lengths = np.maximum(segments.lengths(observed), _MIN_LENGTH)
    # The angle errs by the ends' difference over the length, and the midpoint by their mean.
    rotation_std = wall_roughness * np.sqrt(2) / lengths
    translation_std = wall_roughness / np.sqrt(2)
    return segments.covariances(segments.add_uncertainty(observed, translation_std, rotation_std))


def add_diagonal_blocks(matrix: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Returns a copy of the (2k, 2k) `matrix` with the (k, 2, 2) `blocks` added on its diagonal."""
    count = len(blocks)
    result = matrix.reshape(count, 2, count, 2).copy()
    result[np.arange(count), :, np.arange(count)] += blocks
    return result.reshape(matrix.shape)


def diagonal_blocks(matrix: np.ndarray) -> np.ndarray:
    """Returns the (k, 2, 2) blocks on the diagonal of a (2k, 2k) `matrix`."""
    count = len(matrix) // 2
    return matrix.reshape(count, 2, count, 2)[np.arange(count), :, np.arange(count)]


def squared_mahalanobis(vectors: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Returns the (k,) squared Mahalanobis lengths of (k, 2) vectors with (k, 2, 2) covariances."""
    # In closed form, for a vector (u, v) and a covariance [[a, b], [b, c]]. The floor on the
    # determinant avoids a division by zero.
    a, b, _, c = covariances.reshape(-1, 4).T
    u, v = vectors.T
    return (c * u * u - 2 * b * u * v + a * v * v) / np.maximum(a * c - b * b, 1e-300)


def select_compatible_matches(
    matches: SegmentMatches,
    prediction_covariance: np.ndarray,
    observed: np.ndarray,
    wall_roughness: float,
) -> np.ndarray:
    """Returns the indices of a jointly compatible subset of the k candidate `matches`.

    `prediction_covariance` is the (2k, 2k) joint covariance of their predicted lines. Each of the
    (n, 9) `observed` segments gets at most one wall. The subset is grown greedily from a first
    match, the seed. Several seeds are tried, and the subset with the most segment length wins.
    """
    lengths = segments.lengths(observed)[matches.seen]
    noise = measurement_noise(observed[matches.seen], max(wall_roughness, _MIN_GATING_ROUGHNESS))
    innovation_covariance = add_diagonal_blocks(prediction_covariance, noise)
    distances = squared_mahalanobis(matches.innovation, diagonal_blocks(innovation_covariance))
    in_gate = np.flatnonzero(distances < CHI2_GATE)
    matchable_length = segments.lengths(observed)[np.unique(matches.seen[in_gate])].sum()
    best: list[int] = []
    for seed in in_gate[:_MAX_SEEDS]:
        if seed not in best:
            subset = grow_subset(
                seed,
                matches.innovation,
                innovation_covariance,
                matches.seen,
                lengths,
                CHI2_GATE,
                _CHI2_MEAN,
            )
            if lengths[subset].sum() > lengths[best].sum():
                best = subset
        if lengths[best].sum() > _SUFFICIENT_LENGTH_FRACTION * matchable_length:
            break
    return np.array(best, int)
