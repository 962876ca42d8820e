"""Circles and ellipses by the randomised Hough transform (Xu, Oja and Kultanen 1990).

Three points of one contour, with their tangents, vote for a centre (Yuen, Illingworth and
Kittler 1989). The votes of a peak propose outlines, and the best is refined on all edge points.
"""

import cv2
import numpy as np

from percept_ros.shapes.edges import Edges
from percept_ros.shapes.ellipse import Ellipse, Support, as_ring, refine
from percept_ros.shapes.parameters import ShapeParameters

_CELL = 4  # px
_TRIPLES = 40_000
_MIN_CONTOUR = 12  # points
_MIN_VOTES = 4
_PATIENCE = 40  # peaks in a row that give nothing
_SMOOTH = np.cos(np.radians(25))


def hough_conics(
    edges: Edges, circles: bool, limits: ShapeParameters
) -> tuple[list[Support], np.ndarray]:
    """The outlines that are found, and the votes for centres."""
    triples = _triples(edges)
    points, normals = edges.points[triples], edges.normals[triples]
    with np.errstate(all="ignore"):
        centres, forms = (_circles if circles else _ellipses)(points, normals)
        voters = np.flatnonzero(_plausible(points, normals, centres, forms, edges.shape, limits))
    triples, centres, forms = triples[voters], centres[voters], forms[voters]
    cells = (centres[:, ::-1] // _CELL).astype(int)
    votes = np.zeros(np.array(edges.shape) // _CELL + 1, np.float32)
    np.add.at(votes, tuple(cells.T), 1)
    votes = cv2.boxFilter(votes, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT)
    peaks = np.argwhere((votes >= _MIN_VOTES) & (votes == cv2.dilate(votes, np.ones((3, 3)))))

    found: list[Support] = []
    free, failures = np.ones(len(edges.points), bool), 0
    for peak in peaks[np.argsort(-votes[tuple(peaks.T)], kind="stable")]:
        near = np.flatnonzero((abs(cells[:, 0] - peak[0]) <= 1) & (abs(cells[:, 1] - peak[1]) <= 1))
        # Several may share a centre.
        while len(near := near[free[triples[near]].all(axis=1)]) >= _MIN_VOTES:
            best, alike = _commonest(centres[near], forms[near])
            support = None
            if alike.sum() >= _MIN_VOTES:
                support = refine(best, edges, free, circles, limits.min_visible)
            near = near[~alike]
            if support is None or not _acceptable(support, limits):
                failures += 1
                break
            free[support.members], failures = False, 0
            found.append(as_ring(support, edges, free, circles, limits.max_stroke))
            free[found[-1].members] = False
        if failures >= _PATIENCE or len(found) >= limits.max_shapes:
            break
    return found[: limits.max_shapes], votes


def _triples(edges: Edges) -> np.ndarray:
    """Random (n, 3) indices of points, each three from one smooth contour."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    count, width = len(edges.pixels), edges.shape[1]
    if count < _MIN_CONTOUR:
        return np.zeros((0, 3), int)
    index = np.full(edges.shape[0] * width, -1, np.intc)
    index[edges.pixels] = np.arange(count)
    steps = [dy * width + dx for dy in range(3) for dx in range(-2, 3) if (dy, dx) > (0, 0)]
    around = index[edges.pixels[:, None] + steps]
    a, b = np.nonzero(around >= 0)
    b = around[a, b]
    linked = np.einsum("ij,ij->i", edges.normals[a], edges.normals[b]) > _SMOOTH
    graph = coo_matrix((np.ones(linked.sum(), bool), (a[linked], b[linked])), (count, count))
    contour = connected_components(graph, directed=False)[1]
    sizes, order = np.bincount(contour), np.argsort(contour, kind="stable")
    starts = np.cumsum(sizes) - sizes
    straightness = np.hypot(*(np.bincount(contour, n) for n in edges.normals.T)) / sizes
    pool = contour[((sizes >= _MIN_CONTOUR) & (straightness < 0.985))[contour]]
    rng = np.random.default_rng(0)
    chosen = rng.choice(pool, min(4 * len(pool), _TRIPLES))[:, None] if len(pool) else pool[:, None]
    return order[starts[chosen] + (rng.random((len(chosen), 3)) * sizes[chosen]).astype(int)]


def _circles(points: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre of each three, and (a, b, c) of a x² + 2 b x y + c y² = 1 about it."""
    u, v = points[:, 1] - points[:, 0], points[:, 2] - points[:, 0]
    offset = _meet(u, (u * u).sum(axis=1) / 2, v, (v * v).sum(axis=1) / 2)
    return points[:, 0] + offset, [1, 0, 1] / (offset**2).sum(axis=1, keepdims=True)


def _ellipses(points: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `_circles`. The centre is in line with a chord's middle and where its tangents meet."""
    diameters = []
    for a, b in ((0, 1), (1, 2)):
        chord, first, second = points[:, b] - points[:, a], normals[:, a], normals[:, b]
        normal = first * (second * chord).sum(1)[:, None] + second * (first * chord).sum(1)[:, None]
        diameters += [normal, (normal * (points[:, a] + chord / 2)).sum(axis=1)]
    centres = _meet(*diameters)
    x, y = (points - centres[:, None]).transpose(2, 1, 0)
    p, q, r = np.stack([x * x, 2 * x * y, y * y], axis=-1)
    forms = np.cross(q, r) + np.cross(r, p) + np.cross(p, q)  # Cramer's rule
    return centres, forms / (forms * p).sum(axis=1, keepdims=True)


def _meet(u: np.ndarray, p: np.ndarray, v: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The x with u . x = p and v . x = q."""
    determinant = u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]
    return (
        np.column_stack([p * v[:, 1] - q * u[:, 1], q * u[:, 0] - p * v[:, 0]])
        / determinant[:, None]
    )


def _plausible(
    points: np.ndarray,
    normals: np.ndarray,
    centres: np.ndarray,
    forms: np.ndarray,
    shape: tuple[int, int],
    limits: ShapeParameters,
) -> np.ndarray:
    """Which have their centre in the image, a size in range, and tangents that fit and differ."""
    (a, b, c), (x, y) = forms.T, (points - centres[:, None]).transpose(2, 1, 0)
    mean, half = (a + c) / 2, np.hypot((a - c) / 2, b)
    good = (mean + half < (0.8 * limits.min_radius) ** -2) & (
        mean - half > (1.2 * limits.max_radius) ** -2
    )
    good &= ((centres >= 0) & (centres < shape[::-1])).all(axis=1) & (
        mean + half < 40 * (mean - half)
    )
    gx, gy, (nx, ny) = a * x + b * y, b * x + c * y, normals.transpose(2, 1, 0)
    good &= ((gx * ny - gy * nx) ** 2 < 0.02 * (gx * gx + gy * gy)).all(axis=0)
    return good & (nx * np.roll(nx, 1, 0) + ny * np.roll(ny, 1, 0) < 0.97).all(axis=0)


def _commonest(centres: np.ndarray, forms: np.ndarray) -> tuple[Ellipse, np.ndarray]:
    """The median of the largest group of like ellipses, and who is in it."""
    values = Ellipse.values_of(centres, forms)
    tried = values[:: 1 + len(values) // 40]
    tolerance = 0.7 + 0.015 * (tried[:, 2] + tried[:, 4])
    alike = np.abs(values[:, 2:] - tried[:, None, 2:]).max(axis=2) < tolerance[:, None]
    group = alike[alike.sum(axis=1).argmax()]
    return Ellipse(np.median(values[group], axis=0)), group


def _acceptable(support: Support, limits: ShapeParameters) -> bool:
    a, b, _ = support.ellipse.axes()
    # Chance gives a small outline much of its length, so that must show more.
    needed = limits.min_visible + (1 - limits.min_visible) * min(20 / (2 * (a + b)), 0.6)
    in_range = b >= limits.min_radius - 0.5 and a <= limits.max_radius + 0.5
    return in_range and support.visible >= needed
