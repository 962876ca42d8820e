"""The table of shapes."""

import numpy as np
from numpy.typing import ArrayLike

KINDS = ("line", "circle", "ellipse", "lane_left", "lane_right", "door")
"""The meaning of `kind_id`."""

_MEASURES = [
    "score",
    "alpha",
    "r",
    "var_alpha",
    "cov_alpha_r",
    "var_r",
    "width",
    "x0",
    "y0",
    "x1",
    "y1",
    "x2",
    "y2",
    "x3",
    "y3",
    "cx",
    "cy",
    "a",
    "b",
    "angle",
    "var_cx",
    "cov_cx_cy",
    "var_cy",
    "var_a",
    "var_b",
]

SHAPE_DTYPE = np.dtype(
    [
        ("image", np.uint32),
        ("stamp", np.float64),
        ("kind_id", np.uint32),
        *((name, np.float64) for name in _MEASURES),
    ],
    align=True,
)
"""In pixels, from the centre of the top left one. A column that a kind does not use is NaN."""


def shape_rows(kind: str, score: ArrayLike, **columns: ArrayLike) -> np.ndarray:
    rows = np.zeros(np.size(score), SHAPE_DTYPE)
    rows["kind_id"], columns["score"] = KINDS.index(kind), score
    for name in _MEASURES:
        rows[name] = columns.get(name, np.nan)
    return rows


def of_kind(shapes: np.ndarray, *kinds: str) -> np.ndarray:
    return shapes[np.isin(shapes["kind_id"], [KINDS.index(kind) for kind in kinds])]


def corners(shapes: np.ndarray, count: int = 2) -> np.ndarray:
    """The (n, count, 2) ends of lines, or corners of doors."""
    points = [shapes[f"{axis}{k}"] for k in range(count) for axis in "xy"]
    return np.stack(points, axis=-1).reshape(-1, count, 2)


def enlarge(shapes: np.ndarray, factor: float) -> np.ndarray:
    """The shapes in an image `factor` times as large. Its corner stays, so pixel centres move."""
    shapes, shift = shapes.copy(), (factor - 1) / 2
    for name in (*(f"{axis}{k}" for k in range(4) for axis in "xy"), "cx", "cy"):
        shapes[name] = shapes[name] * factor + shift
    for name in ("width", "a", "b"):
        shapes[name] *= factor
    for name in ("var_cx", "cov_cx_cy", "var_cy", "var_a", "var_b"):
        shapes[name] *= factor**2
    cos, sin = np.cos(shapes["alpha"]), np.sin(shapes["alpha"])
    lever, mixed = shift * (cos - sin), factor * shapes["cov_alpha_r"]
    shapes["var_r"] = factor**2 * shapes["var_r"] + lever * (
        2 * mixed + lever * shapes["var_alpha"]
    )
    shapes["cov_alpha_r"] = mixed + lever * shapes["var_alpha"]
    shapes["r"] = shapes["r"] * factor + shift * (cos + sin)
    flipped = shapes["r"] < 0
    shapes["alpha"][flipped] = np.arctan2(-sin, -cos)[flipped]
    shapes["r"][flipped] *= -1
    shapes["cov_alpha_r"][flipped] *= -1
    return shapes
