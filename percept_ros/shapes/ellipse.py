"""An ellipse, and its fit to the edge points near it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from percept_ros.shapes.edges import Edges
from percept_ros.shapes.table import shape_rows

_REACHES = (2.0, 1.5, 1.5, 1.2, 1.0, 1.0, 1.0)  # px, round by round
_ALIGNED = np.cos(np.radians(20))
_MIN_ARC = 8  # px: a shorter one may be chance.
_CIRCLE = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0], [0, 0, 1]], float)
_FLOOR = 0.02**2  # px²


@dataclass(frozen=True, eq=False)
class Ellipse:
    """The points c + S u for unit vectors u. `values` has c, and xx, xy and yy of the symmetric S.

    Unlike axes and an angle, these stay well defined as it becomes a circle.
    """

    values: np.ndarray

    @staticmethod
    def values_of(centres: np.ndarray, forms: np.ndarray) -> np.ndarray:
        """Of each a x² + 2 b x y + c y² = 1: S is that matrix to the power of -1/2."""
        a, b, c = forms.T
        root = np.sqrt(a * c - b * b)
        scale = root * np.sqrt(a + c + 2 * root)
        return np.column_stack([centres, (c + root) / scale, -b / scale, (a + root) / scale])

    def axes(self) -> tuple[float, float, float]:
        """The longer and the shorter semi-axis, and the direction of the longer."""
        xx, xy, yy = self.values[2:].tolist()
        half = float(np.hypot((xx - yy) / 2, xy))
        return (xx + yy) / 2 + half, (xx + yy) / 2 - half, float(np.arctan2(2 * xy, xx - yy)) / 2

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's distance outside, to first order; and its u and the normal there."""
        xx, xy, yy = self.values[2:]
        inverse = np.array([[yy, -xy], [-xy, xx]]) / (xx * yy - xy * xy)
        u = inverse @ (points - self.values[:2]).T
        radius = np.sqrt(u[0] ** 2 + u[1] ** 2) + 1e-12
        normal = inverse @ (u / radius)
        slope = np.sqrt(normal[0] ** 2 + normal[1] ** 2) + 1e-12
        return (radius - 1) / slope, u / radius, normal / slope


@dataclass(frozen=True, eq=False)
class Support:
    """A fitted ellipse, its edge points, and the share of its outline that they cover.

    `sign` is 1 if it is darker inside. `width` is that of a ring.
    """

    ellipse: Ellipse
    covariance: np.ndarray
    members: np.ndarray
    visible: float
    sign: int
    width: float = 0.0

    def joined(self, other: "Support", width: float) -> "Support":
        ellipse = Ellipse((self.ellipse.values + other.ellipse.values) / 2)
        covariance, visible = (
            (self.covariance + other.covariance) / 3,
            max(self.visible, other.visible),
        )
        return Support(
            ellipse, covariance, np.append(self.members, other.members), visible, 0, width
        )


def refine(
    ellipse: Ellipse, edges: Edges, free: np.ndarray, circle: bool, least: float = 0.1
) -> Support | None:
    """Gathers `free` points and takes a Gauss-Newton step in turn. They must cover `least`."""
    a, b, _ = ellipse.axes()
    reach = 1.3 * a + 4
    x, y = (edges.points - ellipse.values[:2]).T
    nearby = np.flatnonzero(free & (x * x + y * y < reach**2))
    nearby = nearby[np.abs(ellipse.locate(edges.points[nearby])[0]) < 0.3 * a + 4]
    points, normals = edges.points[nearby], edges.normals[nearby].T
    basis, sign = _CIRCLE if circle else np.eye(5), 0
    slack = max(1, a / 100)  # A lens bends a large outline by more.
    for number, reach in enumerate(_REACHES):
        errors, u, n = ellipse.locate(points)
        cosines, close = (n * normals).sum(axis=0), np.abs(errors) < reach * slack
        sign = sign or (1 if cosines[close] @ np.abs(cosines[close]) ** 7 > 0 else -1)
        # The other edge of a ring has the other sign. So has this one, where the ground changes.
        agree = np.where(np.abs(errors) < 0.8 * (number > 1), np.abs(cosines), sign * cosines)
        chosen = np.flatnonzero(close & (agree > _ALIGNED))
        if len(chosen) < 15:
            return None
        on_arcs, visible = _arcs(ellipse, u[:, chosen])
        chosen = chosen[on_arcs]
        if len(chosen) < 15 or visible < min(0.06 * (number + 1), least):
            return None
        (ux, uy), (nx, ny), errors = u[:, chosen], n[:, chosen], errors[chosen]
        jacobian = np.column_stack([nx, ny, nx * ux, nx * uy + ny * ux, ny * uy]) @ basis
        inverse = np.linalg.inv(jacobian.T @ jacobian + 1e-3 * np.eye(basis.shape[1]))
        # Cauchy's weights, since what hides the outline may run along it for a while.
        scale = 3.5 * np.median(np.abs(errors)) + 0.05
        step = inverse @ (errors / (1 + (errors / scale) ** 2 * (number > 2)) @ jacobian)
        ellipse = Ellipse(ellipse.values + basis @ step)
        if not 2 < ellipse.axes()[1] < 2 * b:
            return None
    variance = np.mean((errors - jacobian @ step) ** 2) + _FLOOR
    if variance > (0.42 * slack) ** 2:
        return None
    return Support(
        ellipse, edges.sharing * variance * basis @ inverse @ basis.T, nearby[chosen], visible, sign
    )


def as_ring(
    edge: Support, edges: Edges, free: np.ndarray, circle: bool, max_width: float
) -> Support:
    """The outline midway between this edge and one that faces it closely, if there is one."""
    offsets, _, normals = edge.ellipse.locate(edges.points)
    facing = edge.sign * (normals * edges.normals.T).sum(axis=0) < -_ALIGNED
    offsets = offsets[free & facing & (np.abs(offsets) <= max_width)]
    if len(offsets) < 0.4 * len(edge.members):
        return edge
    offset = np.median(offsets)
    other = refine(Ellipse(edge.ellipse.values + offset * _CIRCLE[:, 2]), edges, free, circle)
    if other is None or other.visible < 0.4 * edge.visible:
        return edge
    x, y, xx, xy, yy = np.abs(other.ellipse.values - edge.ellipse.values)
    return edge.joined(other, (xx + yy) / 2) if max(x, y, xy, abs(xx - yy) / 2) < 2 else edge


def conic_rows(kind: str, found: Sequence[Support]) -> np.ndarray:
    rows = shape_rows(kind, [support.visible for support in found])
    for row, support in zip(rows, found, strict=True):
        (row["cx"], row["cy"]), covariance = support.ellipse.values[:2], support.covariance
        row["a"], row["b"], row["angle"] = support.ellipse.axes()
        row["var_cx"], row["cov_cx_cy"], row["var_cy"] = covariance[[0, 0, 1], [0, 1, 1]]
        cos, sin = np.cos(row["angle"]), np.sin(row["angle"])
        slopes = np.array([[cos**2, 2 * cos * sin, sin**2], [sin**2, -2 * cos * sin, cos**2]])
        row["var_a"], row["var_b"] = np.diag(slopes @ covariance[2:, 2:] @ slopes.T)
        row["width"] = support.width
    return rows


def _arcs(ellipse: Ellipse, u: np.ndarray) -> tuple[np.ndarray, float]:
    """The indices of those points that lie on unbroken arcs, and the share that these cover."""
    a, b, angle = ellipse.axes()
    turns = np.arctan2(u[1], u[0]) - angle
    order = np.argsort(turns)
    turns = turns[order]
    steps = np.diff(turns, append=turns[0] + 2 * np.pi)
    lengths = steps * np.hypot(a * np.sin(turns + steps / 2), b * np.cos(turns + steps / 2))
    broken = lengths > 3.5
    arc = np.append(0, np.cumsum(broken[:-1])) % max(broken.sum(), 1)
    spans = np.bincount(arc, np.where(broken, 1, lengths))
    perimeter = np.pi * (3 * (a + b) - np.sqrt((3 * a + b) * (a + 3 * b)))  # Ramanujan's
    return order[spans[arc] >= _MIN_ARC], min(float(spans[spans >= _MIN_ARC].sum() / perimeter), 1)
