"""Whether two frames show the same scene: do their matched features agree on one geometry?"""

import math

import cv2
import numpy as np

from percept_ros.places.features import Features
from percept_ros.places.kernels.matching import match_descriptors

_MAX_DISTANCE = 64  # bits of 256
_RATIO = 0.85
_MAX_ROTATION = 30.0  # degrees between a match's rotation and the commonest one
_EPIPOLAR_ERROR = 2.0  # px
_TRANSFER_ERROR = 3.0  # px
_MIN_MATCHES = 12
_CELL = 8  # px
# The log-odds of a true closure, as a line in the logarithm of the inliers. See docs/loops.md.
_EVEN_ODDS_INLIERS = 18.0
_STEEPNESS = 9.0


def verify(query: Features, place: Features) -> np.ndarray:
    """The (n, 2, 2) inliers: for each, its point in the query and its point in the place.

    A fundamental matrix is undefined for equal frames, a pure rotation or a flat scene. A
    homography describes exactly those, so it is tried when the matrix leaves many matches out.
    """
    matches = match_descriptors(query.descriptors, place.descriptors, _MAX_DISTANCE, _RATIO)
    matches = matches[_turn_alike(query.angles[matches[:, 0]] - place.angles[matches[:, 1]])]
    pairs = np.stack([query.points[matches[:, 0]], place.points[matches[:, 1]]], axis=1)
    pairs = _one_per_corner(pairs)
    if len(pairs) < _MIN_MATCHES:
        return pairs[:0]
    first, second = np.ascontiguousarray(pairs.transpose(1, 0, 2))
    inliers = _epipolar_inliers(first, second)
    if inliers.mean() < 0.5:
        inliers = max(inliers, _planar_inliers(first, second), key=np.count_nonzero)
    return pairs[inliers]


def closure_probability(inliers: int) -> float:
    """The probability that a candidate with so many inliers is the same place."""
    return 1 / (1 + math.pow(_EVEN_ODDS_INLIERS / inliers, _STEEPNESS)) if inliers else 0.0


def _turn_alike(rotations: np.ndarray) -> np.ndarray:
    """Which matches turn their feature by about the commonest angle, as a rolling camera does."""
    votes = np.bincount((rotations % 360 // 10).astype(int) % 36, minlength=36)
    commonest = 10 * np.argmax(votes + np.roll(votes, 1) + np.roll(votes, -1)) + 5
    return np.abs((rotations - commonest + 180) % 360 - 180) <= _MAX_ROTATION


def _one_per_corner(pairs: np.ndarray) -> np.ndarray:
    """ORB finds one corner at several scales, which is no more evidence than finding it once."""
    for side in range(2):
        cells = (pairs[:, side] // _CELL).astype(int) @ [1, 1 << 16]
        pairs = pairs[np.unique(cells, return_index=True)[1]]
    return pairs


def _epipolar_inliers(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    try:
        _, mask = cv2.findFundamentalMat(first, second, cv2.USAC_FAST, _EPIPOLAR_ERROR, 0.99, 300)
    except cv2.error:  # Some versions assert on points that fix no matrix.
        mask = None
    return np.zeros(len(first), bool) if mask is None else mask.ravel() > 0


def _planar_inliers(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    _, mask = cv2.findHomography(first, second, cv2.RANSAC, _TRANSFER_ERROR, maxIters=50)
    return np.zeros(len(first), bool) if mask is None else mask.ravel() > 0
