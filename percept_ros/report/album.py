"""Small copies of past frames, from which a closure's two views are drawn side by side."""

import cv2
import numpy as np

from percept_ros.core.pixels import scaled

_SIDE = 320  # px
_CAPTION = 22  # px
_GAP = 6  # px
_MAX_DRAWN = 30
_GREEN = (90, 220, 60)


class Album:
    """Keeps about 10 kB for each frame that is added."""

    def __init__(self) -> None:
        self._pictures: dict[int, np.ndarray] = {}

    def add(self, index: int, image: np.ndarray) -> None:
        self._pictures[index] = jpeg(scaled(image, _SIDE))

    def pair(self, image: np.ndarray, closure: np.void, correspondences: np.ndarray) -> np.ndarray:
        """The query `image` beside its match, in BGR, with some of the inliers joined."""
        views = [
            scaled(image, _SIDE),
            cv2.imdecode(self._pictures[int(closure["match"])], cv2.IMREAD_GRAYSCALE),
        ]
        canvas = np.zeros((max(len(v) for v in views) + _CAPTION, 2 * _SIDE + _GAP, 3), np.uint8)
        corners = np.array([[0, _CAPTION], [_SIDE + _GAP, _CAPTION]])
        captions = f"frame {closure['query']}", f"frame {closure['match']}"
        for view, (x, y), caption in zip(views, corners.tolist(), captions, strict=True):
            canvas[y : y + view.shape[0], x : x + view.shape[1]] = view[..., None]
            font = cv2.FONT_HERSHEY_SIMPLEX
            cv2.putText(canvas, caption, (x + 4, y - 6), font, 0.5, (255,) * 3, 1, cv2.LINE_AA)
        shown = correspondences[:: 1 + len(correspondences) // _MAX_DRAWN]
        for ends in (shown * [view.shape[::-1] for view in views] + corners).astype(int).tolist():
            cv2.line(canvas, tuple(ends[0]), tuple(ends[1]), _GREEN, 1, cv2.LINE_AA)
            for end in ends:
                cv2.circle(canvas, tuple(end), 2, _GREEN, -1, cv2.LINE_AA)
        return canvas


def jpeg(image: np.ndarray) -> np.ndarray:
    return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 70])[1]
