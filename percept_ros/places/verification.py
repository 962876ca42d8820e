"""Whether two frames show the same scene: do their matched features agree on one geometry?"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from percept_ros.places.features import Features
from percept_ros.places.kernels.matching import match_descriptors

_MAX_DISTANCE = 64  # bits of 256
_RATIO = 0.85
_MAX_ROTATION = 30.0  # degrees between a match's rotation and the commonest one
_EPIPOLAR_ERROR = 2.0  # px
_TRANSFER_ERROR = 3.0  # px
_MAX_PARALLAX = 0.08  # of the image's longer side, beyond the motion of the whole picture
_MAX_SLANT = 0.02  # likewise, between orthophotos
_MIN_MATCHES = 10
_MANY_MATCHES = 70
_SHARED = 12  # matches
_THREE_BINS = np.array([[(k - 1) % 36, k, (k + 1) % 36] for k in range(36)])
_CELL = 8  # px
_EVEN_ODDS_INLIERS = 18.0
_STEEPNESS = 9.0


@dataclass(frozen=True, eq=False)
class Verdict:
    """`pairs` is (n, 2, 2): each inlier in the query and in the place, as shares of the size.

    `contradicted` means that many features match but most disagree: the same things, elsewhere.
    """

    pairs: np.ndarray
    contradicted: bool = False

    @property
    def inliers(self) -> int:
        return len(self.pairs)

    @property
    def log_odds(self) -> float:
        """That the two show one place, by the inliers alone: even at 18, and 99 to 1 at 30."""
        return _STEEPNESS * math.log(max(self.inliers, 5) / _EVEN_ODDS_INLIERS)


def verify(
    query: Features, place: Features, groups: tuple[np.ndarray, np.ndarray] | None = None
) -> Verdict:
    """`groups` are a direct index: only features with equal numbers in it are compared.

    A fundamental matrix is undefined for equal frames, a pure rotation or a flat scene. A
    homography describes exactly those, so it is tried when the matrix leaves many matches out.
    """
    pairs = _matched_pairs(query, place, groups)
    count = len(pairs)
    if count >= _MIN_MATCHES:
        pairs = pairs[_keep_their_order(*_sides(pairs), _MAX_PARALLAX * max(place.size))]
    if count >= _MANY_MATCHES and len(pairs) < 0.55 * count:
        return Verdict(pairs[:0], contradicted=True)
    if len(pairs) < _MIN_MATCHES:
        return Verdict(pairs[:0])
    inliers = _epipolar_inliers(*_sides(pairs))
    if inliers.mean() < 0.5:
        inliers = max(inliers, _planar_inliers(*_sides(pairs)), key=np.count_nonzero)
    return Verdict((pairs[inliers] + 0.5) / [query.size, place.size])


def verify_head_on(query: Features, place: Features) -> Verdict:
    """For orthophotos, which differ by little more than a shift, a turn and a zoom."""
    pairs = _matched_pairs(query, place, None)
    if len(pairs) >= _MIN_MATCHES:
        pairs = pairs[_keep_their_order(*_sides(pairs), _MAX_SLANT * max(place.size))]
    if len(pairs) < _MIN_MATCHES:
        return Verdict(pairs[:0])
    return Verdict((pairs[_planar_inliers(*_sides(pairs))] + 0.5) / [query.size, place.size])


def share_a_view(query: Features, place: Features) -> bool:
    """A quicker and more lenient test than `verify`, for frames that follow each other."""
    pairs = _matched_pairs(query.subset(slice(len(query) * 2 // 5)), place, None)
    tolerance = _MAX_PARALLAX * max(place.size)
    return (
        len(pairs) >= _SHARED and int(_keep_their_order(*_sides(pairs), tolerance).sum()) >= _SHARED
    )


def _matched_pairs(
    query: Features, place: Features, groups: tuple[np.ndarray, np.ndarray] | None
) -> np.ndarray:
    matches = match_descriptors(query.descriptors, place.descriptors, _MAX_DISTANCE, _RATIO, groups)
    matches = matches[_turn_alike(query.angles[matches[:, 0]] - place.angles[matches[:, 1]])]
    pairs = np.stack([query.points[matches[:, 0]], place.points[matches[:, 1]]], axis=1)
    return _one_per_corner(pairs)


def _sides(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.ascontiguousarray(pairs[:, 0]), np.ascontiguousarray(pairs[:, 1])


def _turn_alike(rotations: np.ndarray) -> np.ndarray:
    """Which matches turn their feature by about the commonest angle, as a rolling camera does."""
    votes = np.bincount((rotations % 360 // 10).astype(int) % 36, minlength=36)
    commonest = 10 * np.argmax(votes[_THREE_BINS].sum(axis=1)) + 5
    return np.abs((rotations - commonest + 180) % 360 - 180) <= _MAX_ROTATION


def _one_per_corner(pairs: np.ndarray) -> np.ndarray:
    """ORB finds one corner at several scales, which is no more evidence than finding it once."""
    for side in range(2):
        cells = (pairs[:, side] // _CELL).astype(int) @ [1, 1 << 16]
        pairs = pairs[np.unique(cells, return_index=True)[1]]
    return pairs


def _keep_their_order(first: np.ndarray, second: np.ndarray, tolerance: float) -> np.ndarray:
    """Which matches roughly follow one shift, turn and zoom of the whole picture.

    Epipolar geometry lets a point slide anywhere along its line, even past its neighbours.
    """
    _, mask = cv2.estimateAffinePartial2D(
        first, second, ransacReprojThreshold=tolerance, maxIters=100, refineIters=0
    )
    return _chosen(mask, len(first))


def _epipolar_inliers(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    try:
        _, mask = cv2.findFundamentalMat(first, second, cv2.USAC_FAST, _EPIPOLAR_ERROR, 0.99, 200)
    except cv2.error:  # Some versions assert on points that fix no matrix.
        mask = None
    return _chosen(mask, len(first))


def _planar_inliers(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    _, mask = cv2.findHomography(first, second, cv2.RANSAC, _TRANSFER_ERROR, maxIters=50)
    return _chosen(mask, len(first))


def _chosen(mask: np.ndarray | None, count: int) -> np.ndarray:
    return np.zeros(count, bool) if mask is None else mask.ravel() > 0
