"""Homographies from an object's features to an image's."""

from dataclasses import dataclass

import cv2
import numpy as np

from percept_ros.objects.features import Features

_RATIO = 0.85
_MAX_MATCHES = 400
_REACH = 4.0  # px


@dataclass(frozen=True, eq=False)
class Matches:
    """From `sources` in the picture to `targets` in the image, each with the 2x2 map around it."""

    sources: np.ndarray
    targets: np.ndarray
    maps: np.ndarray

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Matches":
        return Matches(self.sources[chosen], self.targets[chosen], self.maps[chosen])


def match(views: list[Features], seen: Features) -> Matches:
    """Each seen feature's best match of those that pass Lowe's test in their view, best first."""
    least = np.full(len(seen), np.inf)
    sources, shapes = np.zeros((len(seen), 2)), np.zeros((len(seen), 2, 2))
    query, rows = _unit(seen.descriptors), np.arange(len(seen))
    for view in views:
        if len(view) < 2:
            continue
        cosines = query @ _unit(view.descriptors).T
        nearest = cosines.argmax(axis=1)
        first = np.maximum(1 - cosines[rows, nearest], 0)
        cosines[rows, nearest] = -1
        ratio = (first + 1e-6) / (1 + 1e-6 - np.minimum(cosines.max(axis=1), 1))
        better = np.flatnonzero((ratio < _RATIO**2) & (first * ratio < least))
        least[better] = (first * ratio)[better]
        sources[better], shapes[better] = view.points[nearest[better]], view.shapes[nearest[better]]
    order = np.argsort(least, kind="stable")[: np.isfinite(least).sum()]
    # SIFT gives one place a feature for each of its main directions, and it should count once.
    order = order[np.sort(np.unique(seen.points[order] @ [1, 1j], return_index=True)[1])]
    return Matches(
        sources[order], seen.points[order], seen.shapes[order] @ np.linalg.inv(shapes[order])
    )


def propose(matches: Matches, fewest: int) -> tuple[np.ndarray | None, np.ndarray]:
    """The homography of the largest group of matches that agree, and the indices of that group.

    One match predicts roughly where the others should be. RANSAC then runs on its followers
    alone, so that it works with a few right matches among hundreds.
    """
    best = matches[:_MAX_MATCHES]
    source, target = (points.astype(np.float32) for points in (best.sources, best.targets))
    (a, b), (c, d) = best.maps.astype(np.float32).transpose(1, 2, 0)[..., None]
    u, v, x, y = (values - values[:, None] for values in (*source.T, *target.T))
    agree = (a * u + b * v - x) ** 2 + (c * u + d * v - y) ** 2 < 25 + 0.12 * (x * x + y * y)
    unlike = sum((entry - entry.T) ** 2 for entry in (a, b, c, d))
    size = a * a + b * b + c * c + d * d
    agree &= unlike < 0.4 * np.minimum(size, size.T)
    group = np.flatnonzero(agree[agree.sum(axis=1).argmax()])
    if len(group) < fewest:
        return None, group[:0]
    homography = cv2.findHomography(source[group], target[group], cv2.RANSAC, _REACH, maxIters=500)[
        0
    ]
    for reach in (3 * _REACH, 2 * _REACH):
        if homography is None or len(near := inliers(homography, matches, reach)) < fewest:
            return None, group
        homography = cv2.findHomography(
            matches.sources[near], matches.targets[near], cv2.RANSAC, _REACH
        )[0]
    return homography, group


def inliers(homography: np.ndarray, matches: Matches, reach: float = _REACH) -> np.ndarray:
    errors = project(homography, matches.sources) - matches.targets
    return np.flatnonzero(np.linalg.norm(errors, axis=1) < reach)


def project(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    mapped = points @ homography[:, :2].T + homography[:, 2]
    return mapped[:, :2] / np.where(np.abs(mapped[:, 2:]) > 1e-12, mapped[:, 2:], 1e-12)


def corners_of(size: tuple[int, ...]) -> np.ndarray:
    """The outer corners of a picture of (width, height), clockwise from the top left."""
    return np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * size - 0.5


def is_a_view(homography: np.ndarray, size: tuple[int, ...]) -> bool:
    """Whether a camera could see the picture so: in front, not mirrored, and not as a sliver."""
    depths = corners_of(size) @ homography[2, :2] + homography[2, 2]
    if not (np.isfinite(homography).all() and (depths / (depths[0] or 1)).min() > 0):
        return False
    outline = project(homography, corners_of(size)).astype(np.float32)
    area, length = cv2.contourArea(outline, True), cv2.arcLength(outline, True)
    return bool(area > max(400, 3 * length) and np.abs(depths).max() < 10 * np.abs(depths).min())


def _unit(descriptors: np.ndarray) -> np.ndarray:
    values = descriptors.astype(np.float32)
    return values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-6)
