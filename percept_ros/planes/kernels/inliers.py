# mypy: disable-error-code="attr-defined,index,operator"
"""The passes over every point: to which plane it belongs, and what it adds to that plane's fit.

A plane's frame is 4x3: its centre, two axes in it whose coordinates u and v run from -1 to 1
over the plane, and its unit normal, along which the error e is measured. A point's foot is where
it would be without noise: along its ray from `eye` if the plane's `by_ray` is set, and else along
the normal.
"""

import cython
import numpy as np
from cython.cimports.libc.stdlib import free, malloc

Point = cython.struct(x=cython.double, y=cython.double, z=cython.double)
Form = cython.struct(x=cython.double, y=cython.double, z=cython.double, d=cython.double)
Frame = cython.struct(u=Form, v=Form, e=Form, eye=Point, by_ray=cython.bint)
Foot = cython.struct(u=cython.double, v=cython.double, e=cython.double)
Offer = cython.struct(normal=Form, reach=cython.double, box=cython.p_double, plane=cython.int)
Box = cython.struct(middle=Point, half=Point)

TILES = 8
_ENOUGH = cython.declare(cython.int, 25_000)  # points
_BINS = cython.declare(cython.int, 64)


@cython.final
@cython.cclass
class Inliers:
    """`owner` has each point's plane or -1. `shared` points might belong to another one."""

    owner = cython.declare(cython.int[::1], visibility="readonly")
    shared: cython.uchar[::1]
    points: cython.float[:, ::1]
    frames: cython.double[:, :, ::1]
    by_ray: cython.uchar[::1]
    eye: cython.double[::1]

    def __init__(
        self, points: np.ndarray, frames: np.ndarray, by_ray: np.ndarray, eye: np.ndarray
    ) -> None:
        """`frames` is not copied, so that the caller can improve it between passes."""
        if (points.shape[1], frames.shape, eye.shape) != (3, (len(by_ray), 4, 3), (3,)):
            raise ValueError("the shapes must be (n, 3), (m, 4, 3), (m,) and (3,)")
        if not len(frames):
            raise ValueError("there must be a plane")
        self.points, self.frames, self.by_ray, self.eye = points, frames, by_ray, eye
        self.owner = np.full(len(points), -1, np.intc)
        self.shared = np.zeros(len(points), np.uint8)

    def assign(
        self,
        offers: cython.Py_ssize_t[:, ::1],
        reach: cython.double[::1],
        boxes: cython.double[:, ::1],
    ) -> None:
        """Each row (start, end, plane) offers these points to a plane, if within its `reach`.

        The rows of one span are neighbours. The nearest plane wins, of those whose box holds the
        point. A box is the greatest x, y, z, -x, -y and -z.
        """
        rows = np.asarray(offers)
        if rows.shape != (len(reach), 3) or np.shape(boxes) != (len(reach), 6):
            raise ValueError("there must be a reach and a box for each (start, end, plane)")
        if np.any((rows < 0) | (rows > [len(self.points)] * 2 + [len(self.frames) - 1])):
            raise ValueError("an index is out of range")
        near: cython.pointer(Offer) = cython.cast(
            cython.pointer(Offer), malloc(len(rows) * cython.sizeof(Offer) + 1)
        )
        if not near:
            raise MemoryError
        first: cython.Py_ssize_t = 0
        i: cython.Py_ssize_t
        k: cython.Py_ssize_t
        while first < offers.shape[0]:
            last: cython.Py_ssize_t = first + 1
            while last < offers.shape[0] and offers[last, 0] == offers[first, 0]:
                last += 1
            start: cython.Py_ssize_t = offers[first, 0]
            while start < offers[first, 1]:  # By runs, most of which are near only one plane.
                end: cython.Py_ssize_t = min(start + 48, offers[first, 1])
                bounds: Box = _bounds(cython.address(self.points[start, 0]), end - start)
                count: cython.int = 0
                for k in range(first, last):
                    box: cython.p_double = cython.address(boxes[k, 0])
                    near[count] = Offer(self.form(offers[k, 2], 3), reach[k], box, offers[k, 2])
                    count += _touches(near + count, bounds)
                for i in range(start, end):
                    self.contest(i, near, count)
                start = end
            first = last
        free(near)

    def tile_sums(self, gates: cython.double[:, ::1], thin: cython.bint) -> np.ndarray:
        """Sums of 1, u, v, e, uu, uv, ue, vv, ve and ee where the error e is within the gate.

        With `thin`, of a large cloud only a sample is taken.
        """
        tiles: cython.int = TILES
        if gates.shape[0] != self.frames.shape[0] or gates.shape[1] != tiles * tiles:
            raise ValueError("there must be a gate for each tile of each plane")
        sums: cython.double[:, :, ::1] = np.zeros((gates.shape[0], tiles * tiles, 10))
        stride: cython.Py_ssize_t = 1 + thin * self.points.shape[0] // _ENOUGH
        frame: Frame = self.frame(0)
        current: cython.int = 0
        k: cython.Py_ssize_t
        for k in range(self.points.shape[0] // stride):
            i: cython.Py_ssize_t = k * stride
            plane: cython.int = self.owner[i]
            if plane < 0 or self.shared[i]:
                continue
            if plane != current:
                frame, current = self.frame(plane), plane
            foot: Foot = _foot(cython.address(frame), self.point(i))
            u, v, e = foot.u, foot.v, foot.e
            tile: cython.int = _bin(u, tiles) * tiles + _bin(v, tiles)
            if abs(e) < gates[plane, tile]:
                s: cython.p_double = cython.address(sums[plane, tile, 0])
                s[0], s[1], s[2], s[3] = s[0] + 1, s[1] + u, s[2] + v, s[3] + e
                s[4], s[5], s[6] = s[4] + u * u, s[5] + u * v, s[6] + u * e
                s[7], s[8], s[9] = s[7] + v * v, s[8] + v * e, s[9] + e * e
        return np.asarray(sums)

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each plane's count of points, and the (u, v) at both ends of strips along u and v."""
        planes: cython.Py_ssize_t = self.frames.shape[0]
        ends: cython.double[:, :, ::1] = np.full((planes, 4 * _BINS, 2), np.nan)
        counts: cython.Py_ssize_t[::1] = np.zeros(planes, np.intp)
        skip: cython.Py_ssize_t = 7 * (self.points.shape[0] > 4 * _ENOUGH)
        frame: Frame = self.frame(0)
        current: cython.int = 0
        i: cython.Py_ssize_t
        for i in range(self.points.shape[0]):
            plane: cython.int = self.owner[i]
            if plane < 0:
                continue
            counts[plane] += 1
            if self.shared[i] or (counts[plane] > 2000 and i & skip):
                continue
            if plane != current:
                frame, current = self.frame(plane), plane
            foot: Foot = _foot(cython.address(frame), self.point(i))
            u, v = foot.u, foot.v
            end: cython.p_double = cython.address(ends[plane, 4 * _bin(u, _BINS), 0])
            if not v >= end[1]:
                end[0], end[1] = u, v
            if not v <= end[3]:
                end[2], end[3] = u, v
            end = cython.address(ends[plane, 4 * _bin(v, _BINS) + 2, 0])
            if not u >= end[0]:
                end[0], end[1] = u, v
            if not u <= end[2]:
                end[2], end[3] = u, v
        return np.asarray(counts), np.asarray(ends)

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def contest(
        self, i: cython.Py_ssize_t, near: cython.pointer(Offer), count: cython.int
    ) -> cython.void:
        p: Point = self.point(i)
        least: cython.double = 1e300
        best: cython.int = -1
        rivals: cython.int = -1
        k: cython.int
        for k in range(count):
            error: cython.double = abs(_apply(near[k].normal, p))
            rivals += error < 3 * near[k].reach
            if error < min(near[k].reach, least) and _inside(near[k].box, p, 0):
                least, best, self.owner[i] = error, k, near[k].plane
        if rivals < 1 or best < 0:
            return
        # Judged by the foot, which the noise does not move, so that no bias comes of it.
        own: Form = near[best].normal
        ray: Point = Point(own.x, own.y, own.z)
        if self.by_ray[near[best].plane]:
            ray = Point(p.x - self.eye[0], p.y - self.eye[1], p.z - self.eye[2])
        step: cython.double = _apply(own, p) / (_apply(own, ray) + own.d)
        foot: Point = Point(p.x - step * ray.x, p.y - step * ray.y, p.z - step * ray.z)
        for k in range(count):
            n: Form = near[k].normal
            limit: cython.double = near[best].reach
            if abs(own.x * n.x + own.y * n.y + own.z * n.z) < 0.98:  # They cross.
                limit = near[k].reach + limit / 2
            if k != best and abs(_apply(n, foot)) < limit:
                self.shared[i] |= _inside(near[k].box, foot, 6 * near[k].reach)

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def point(self, i: cython.Py_ssize_t) -> Point:
        return Point(self.points[i, 0], self.points[i, 1], self.points[i, 2])

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def form(self, plane: cython.Py_ssize_t, axis: cython.int) -> Form:
        c: cython.p_double = cython.address(self.frames[plane, 0, 0])
        a: cython.p_double = c + 3 * axis
        return Form(a[0], a[1], a[2], a[0] * c[0] + a[1] * c[1] + a[2] * c[2])

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def frame(self, plane: cython.int) -> Frame:
        u: Form = self.form(plane, 1)
        v: Form = self.form(plane, 2)
        e: Form = self.form(plane, 3)
        eye: Point = Point(self.eye[0], self.eye[1], self.eye[2])
        eye = Point(_apply(u, eye), _apply(v, eye), _apply(e, eye))
        return Frame(u, v, e, eye, self.by_ray[plane])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _apply(form: Form, p: Point) -> cython.double:
    return form.x * p.x + form.y * p.y + form.z * p.z - form.d


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _foot(frame: cython.pointer(Frame), p: Point) -> Foot:
    u, v, e = _apply(frame.u, p), _apply(frame.v, p), _apply(frame.e, p)
    step: cython.double = e / (e - frame.eye.z) if frame.by_ray else 0
    return Foot(u - step * (u - frame.eye.x), v - step * (v - frame.eye.y), e)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _bin(value: cython.double, count: cython.int) -> cython.int:
    place: cython.double = (value + 1) * 0.5 * count
    return cython.cast(cython.int, min(place, count - 0.5) if place > 0 else 0)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _inside(box: cython.p_double, p: Point, margin: cython.double) -> cython.bint:
    beyond: cython.double = max(p.x - box[0], p.y - box[1], p.z - box[2])
    return max(beyond, -p.x - box[3], -p.y - box[4], -p.z - box[5]) < margin


@cython.cfunc
@cython.exceptval(check=False)
def _bounds(xyz: cython.p_float, count: cython.Py_ssize_t) -> Box:
    x0: cython.float = xyz[0]
    y0: cython.float = xyz[1]
    z0: cython.float = xyz[2]
    x1: cython.float = xyz[0]
    y1: cython.float = xyz[1]
    z1: cython.float = xyz[2]
    i: cython.Py_ssize_t
    for i in range(count):
        x0, y0, z0 = min(x0, xyz[3 * i]), min(y0, xyz[3 * i + 1]), min(z0, xyz[3 * i + 2])
        x1, y1, z1 = max(x1, xyz[3 * i]), max(y1, xyz[3 * i + 1]), max(z1, xyz[3 * i + 2])
    half: Point = Point((x1 - x0) / 2, (y1 - y0) / 2, (z1 - z0) / 2)
    return Box(Point(x0 + half.x, y0 + half.y, z0 + half.z), half)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _touches(offer: cython.pointer(Offer), box: Box) -> cython.bint:
    """Whether the offer may matter to any point in the box."""
    n, h = offer.normal, box.half
    depth: cython.double = abs(n.x) * h.x + abs(n.y) * h.y + abs(n.z) * h.z + 3 * offer.reach
    margin: cython.double = max(h.x, h.y, h.z) + 6 * offer.reach
    return abs(_apply(n, box.middle)) < depth and _inside(offer.box, box.middle, margin)
