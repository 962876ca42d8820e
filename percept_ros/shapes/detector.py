"""Shapes in an image."""

import cv2
import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Frame
from percept_ros.shapes.conics import hough_conics
from percept_ros.shapes.doors import find_doors
from percept_ros.shapes.edges import find_edges
from percept_ros.shapes.ellipse import conic_rows
from percept_ros.shapes.lanes import find_lanes
from percept_ros.shapes.lines import hough_lines, join_strokes
from percept_ros.shapes.parameters import ShapeParameters
from percept_ros.shapes.table import SHAPE_DTYPE, enlarge

MAX_PIXELS = 40_000_000
MAX_SIDE = 16_384

_MIN_SIDE, _MIN_SCENE = 16, 64  # px
_WORKING_SIDE = 640  # px: lanes and doors are judged at one size, whatever the camera's.


class ShapeDetector:
    """After `detect`, `votes` is the accumulator of the last kind of shape that was searched."""

    def __init__(self, parameters: ShapeParameters | None = None) -> None:
        self.parameters = parameters or ShapeParameters()
        self.votes = np.zeros((1, 1))

    def detect(self, frame: Frame, index: int = 0) -> np.ndarray:
        """The frame's shapes as rows of `SHAPE_DTYPE`, kind by kind."""
        image, limits = frame.image, self.parameters
        if image.size > MAX_PIXELS or max(image.shape) > MAX_SIDE:
            raise InputError(
                f"the image has {image.shape[1]}x{image.shape[0]} pixels; "
                f"the limits are {MAX_PIXELS} in all and {MAX_SIDE} on a side"
            )
        parts = [np.zeros(0, SHAPE_DTYPE)]
        if limits.wanted & {"lines", "circles", "ellipses"} and min(image.shape) >= _MIN_SIDE:
            parts += self._curves(image)
        if limits.wanted & {"lanes", "doors"} and min(image.shape) >= max(
            _MIN_SCENE, max(image.shape) / 20
        ):
            parts += self._things(image)
        shapes = np.concatenate(parts).astype(SHAPE_DTYPE)
        shapes["image"], shapes["stamp"] = index, frame.stamp
        return shapes

    def _curves(self, image: np.ndarray) -> list[np.ndarray]:
        limits, parts = self.parameters, []
        edges = find_edges(image, limits.contrast)
        if "lines" in limits.wanted:
            most = limits.max_shapes
            lines, self.votes = hough_lines(edges, limits.min_length, limits.max_gap, 2 * most)
            parts.append(join_strokes(lines, limits.max_stroke).rows()[:most])
        for kind in ("circle", "ellipse"):
            if f"{kind}s" in limits.wanted:
                found, self.votes = hough_conics(edges, kind == "circle", limits)
                parts.append(conic_rows(kind, found))
        return parts

    def _things(self, image: np.ndarray) -> list[np.ndarray]:
        limits, parts = self.parameters, []
        scale = _WORKING_SIDE / max(image.shape)
        method = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
        image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=method)
        if "lanes" in limits.wanted:
            lanes, self.votes = find_lanes(image, find_edges(image, limits.contrast))
            parts.append(lanes)
        if "doors" in limits.wanted:  # A door is often painted as its frame is.
            edges = find_edges(image, limits.contrast * 0.6)
            doors, self.votes = find_doors(edges, limits.min_door_score, limits.max_shapes)
            parts.append(doors)
        return [enlarge(rows, 1 / scale) for rows in parts]
