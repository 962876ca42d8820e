"""The check and the refinement of a pose on the pixels themselves.

The picture is drawn where the homography puts it, and small patches of it are followed into the
image (Lucas and Kanade 1981). Those that look alike there give the next homography.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from percept_ros.objects.poses import corners_of, is_a_view, project

_PATCH = 15  # px
_MAX_PATCHES = 300
_MIN_PATCHES = 8
_ALIKE = 0.7  # The least correlation of two patches.
_SIDE = 800  # px, at most, of the part of the image that is compared


@dataclass(frozen=True, eq=False)
class Alignment:
    """`score` is the share of the patches in view that agree."""

    homography: np.ndarray
    score: float


def align(picture: np.ndarray, image: np.ndarray, homography: np.ndarray) -> Alignment | None:
    """None if the image does not show the picture near there."""
    size, result = picture.shape[::-1], None
    for levels, reach in ((2, 2.0), (1, 1.0), (0, 1.0)):
        if not is_a_view(homography, size) or not (window := _window(picture, image, homography)):
            return None
        seen, into_window = window
        drawn, inside = _drawn(picture, into_window @ homography, seen.shape)
        spacing = max(5, int(np.sqrt(np.count_nonzero(inside) / _MAX_PATCHES / 2)))
        starts = cv2.goodFeaturesToTrack(
            drawn, _MAX_PATCHES, 0.02, spacing, mask=inside, blockSize=5
        )
        if starts is None or len(starts) < _MIN_PATCHES:
            return None
        drawn, seen = _levelled(drawn), _levelled(seen)
        ends = cv2.calcOpticalFlowPyrLK(
            drawn, seen, starts, None, winSize=(_PATCH,) * 2, maxLevel=levels
        )[0]
        alike = _correlations(drawn, seen, starts[:, 0], ends[:, 0]) > _ALIKE
        if alike.sum() < _MIN_PATCHES:
            return None
        nudge, agree = cv2.findHomography(
            starts[alike], ends[alike], cv2.RANSAC, reach, maxIters=300
        )
        if nudge is None or agree.sum() < _MIN_PATCHES:
            return None
        homography = np.linalg.inv(into_window) @ nudge @ into_window @ homography
        errors = np.linalg.norm(project(nudge, starts[:, 0]) - ends[:, 0], axis=1)
        result = Alignment(homography / homography[2, 2], float(np.mean(alike & (errors < 2.5))))
    return result if is_a_view(homography, size) else None


def _window(
    picture: np.ndarray, image: np.ndarray, homography: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The part of the image with the object, no sharper than the picture, and the map into it."""
    outline = project(homography, corners_of(picture.shape[::-1]))
    low = np.clip(outline.min(axis=0) - 16, 0, image.shape[::-1]).astype(int)
    high = np.clip(outline.max(axis=0) + 16, 0, image.shape[::-1]).astype(int)
    magnified = np.sqrt(cv2.contourArea(outline.astype(np.float32)) / picture.size)
    scale = min(1 / max(magnified, 1), _SIDE / max(*(high - low), 1))
    if scale * (high - low).min() < 2 * _PATCH:
        return None
    part = image[low[1] : high[1], low[0] : high[0]]
    part = cv2.resize(part, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    x, y = (0.5 - low) * scale - 0.5
    return part, np.array([[scale, 0, x], [0, scale, y], [0, 0, 1]])


def _drawn(
    picture: np.ndarray, homography: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The picture in the window, and where a patch lies mostly on it."""
    outline = project(homography, corners_of(picture.shape[::-1]))
    shrink = np.sqrt(picture.size / cv2.contourArea(outline.astype(np.float32)))
    if shrink > 1.1:
        picture = cv2.GaussianBlur(picture, (0, 0), 0.6 * np.sqrt(shrink**2 - 1))
    drawn = cv2.warpPerspective(picture, homography, shape[::-1], borderMode=cv2.BORDER_REPLICATE)
    inside = np.zeros(shape, np.uint8)
    cv2.fillConvexPoly(inside, outline.clip(-3e4, 3e4).round().astype(np.int32), 1)
    return drawn, cv2.erode(
        inside, np.ones((11, 11)), borderType=cv2.BORDER_CONSTANT, borderValue=0
    )


def _levelled(image: np.ndarray) -> np.ndarray:
    """With the same brightness and contrast everywhere, whatever the light."""
    detail = cv2.GaussianBlur(image, (5, 5), 0.8).astype(np.float32)
    detail -= cv2.blur(detail, (_PATCH, _PATCH))
    spread = cv2.blur(np.abs(detail), (_PATCH, _PATCH)) + 2
    return cv2.convertScaleAbs(np.maximum(detail / spread, -3.2), alpha=40, beta=128)


def _correlations(a: np.ndarray, b: np.ndarray, in_a: np.ndarray, in_b: np.ndarray) -> np.ndarray:
    dx, dy = (np.indices((_PATCH, _PATCH), np.float32).reshape(2, -1) - _PATCH // 2)[::-1]
    patches = []
    for image, (x, y) in ((a, in_a.T), (b, np.nan_to_num(in_b).T)):
        values = cv2.remap(image, x[:, None] + dx, y[:, None] + dy, cv2.INTER_LINEAR).astype(
            np.float32
        )
        values -= values.mean(axis=1, keepdims=True)
        patches.append(values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-6))
    return (patches[0] * patches[1]).sum(axis=1)
