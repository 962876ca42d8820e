# mypy: disable-error-code="attr-defined"
"""What each pixel remembers: for the noise filter, and for the clusters that start lines.

A cluster is an edge that moves at a steady speed, which is a plane in (x, y, t) (Everding and
Conradt 2018). It is kept as ten sums: of 1, x, y, t, xx, xy, yy, xt, yt and tt.
"""

import cython
import numpy as np
from cython.cimports.libc.math import sqrt

Edge = cython.struct(
    x=cython.double,
    y=cython.double,
    nx=cython.double,
    ny=cython.double,
    speed=cython.double,
    across=cython.double,
    along=cython.double,
)

LONE = 1

_BORDER = cython.declare(cython.int, 4)
_HOT_FLOOR = cython.declare(cython.double, 6)  # events
_RETRY = cython.declare(cython.int, 4)  # steps, until a place that gave no line is tried again
_REACH = cython.declare(cython.double, 1.3)  # px
_MAX_CLUSTER = cython.declare(cython.int, 4096)


@cython.final
@cython.cclass
class Pixels:
    """Arrays over the sensor with a border. They grow with the coordinates that are seen.

    `unclaimed` is the mean time of a pixel's recent events that no line took, and `weights` their
    count.
    """

    width = cython.declare(cython.int, visibility="readonly")
    height = cython.declare(cython.int, visibility="readonly")
    fired: cython.double[:, ::1]
    activity: cython.float[:, ::1]
    unclaimed: cython.double[:, ::1]
    weights: cython.float[:, ::1]
    polarity: cython.uchar[:, ::1]
    visited: cython.int[:, ::1]
    queue: cython.int[:, ::1]
    search: cython.int

    def __init__(self) -> None:
        self.fired, self.unclaimed = np.zeros((2, 0, 0))
        self.activity, self.weights = np.zeros((2, 0, 0), np.float32)
        self.polarity = np.zeros((0, 0), np.uint8)
        self.search = _RETRY
        self.visited, self.queue = np.zeros((0, 0), np.intc), np.zeros((_MAX_CLUSTER, 2), np.intc)

    @cython.cfunc
    def admit(self, x: cython.ushort[::1], y: cython.ushort[::1]) -> cython.void:
        i: cython.Py_ssize_t
        for i in range(x.shape[0]):
            self.width, self.height = max(self.width, x[i] + 1), max(self.height, y[i] + 1)
        more = [
            self.height + 2 * _BORDER - self.fired.shape[0],
            self.width + 2 * _BORDER - self.fired.shape[1],
        ]
        if max(more) > 0:
            pad = [(0, size + 32 if size > 0 else 0) for size in more]
            self.fired = np.pad(self.fired, pad, constant_values=-np.inf)
            self.unclaimed = np.pad(self.unclaimed, pad, constant_values=-np.inf)
            self.activity, self.polarity = np.pad(self.activity, pad), np.pad(self.polarity, pad)
            self.visited, self.weights = np.pad(self.visited, pad), np.pad(self.weights, pad)

    def forget(self, share: float) -> None:
        """Keeps this share of each pixel's count of events."""
        counts = np.asarray(self.activity)
        counts *= share
        counts[counts < 1e-3] = 0  # Subnormal numbers are slow.

    def grade(
        self,
        t: cython.double[::1],
        x: cython.ushort[::1],
        y: cython.ushort[::1],
        window: cython.double,
        hot_ratio: cython.double,
    ) -> np.ndarray:
        """0 for a hot pixel's event, LONE if no neighbour fired within `window`, and else 2."""
        if not t.shape[0] == x.shape[0] == y.shape[0]:
            raise ValueError("t, x and y must be of one length")
        self.admit(x, y)
        grades: cython.uchar[::1] = np.zeros(t.shape[0], np.uint8)
        row: cython.Py_ssize_t = self.fired.shape[1]
        i: cython.Py_ssize_t
        for i in range(t.shape[0]):
            a: cython.p_float = cython.address(self.activity[y[i] + _BORDER, x[i] + _BORDER])
            a[0] += 1
            if a[0] > _HOT_FLOOR:
                around: cython.double = (a - 1)[0] + a[1] + a[-row] + a[row]
                around += a[-row - 1] + a[-row + 1] + a[row - 1] + a[row + 1]
                if a[0] > _HOT_FLOOR + hot_ratio * around / 8:
                    continue
            f: cython.p_double = cython.address(self.fired[y[i] + _BORDER, x[i] + _BORDER])
            f[0] = t[i]
            latest: cython.double = max((f - 1)[0], f[1], f[-row], f[row])
            latest = max(latest, f[-row - 1], f[-row + 1], f[row - 1], f[row + 1])
            grades[i] = 2 if window == 0 or t[i] - latest <= window else 1
        return np.asarray(grades)

    def find_edges(
        self,
        t: cython.double[::1],
        x: cython.ushort[::1],
        y: cython.ushort[::1],
        polarity: cython.uchar[::1],
        now: cython.double,
        memory: cython.double,
        min_length: cython.double,
    ) -> list[list[float]]:
        """Adds events that no line has claimed, and grows clusters from them.

        Returns each straight one as it is `now`: x, y, nx, ny, speed, polarity and length.
        """
        if not t.shape[0] == x.shape[0] == y.shape[0] == polarity.shape[0]:
            raise ValueError("t, x, y and polarity must be of one length")
        self.admit(x, y)
        self.search += 1
        if self.search > 1 << 30:
            self.visited[:, :], self.search = 0, _RETRY
        found = []
        sums = cython.declare(cython.double[10])
        i: cython.Py_ssize_t
        k: cython.int
        for i in range(t.shape[0]):
            u: cython.int = x[i] + _BORDER
            v: cython.int = y[i] + _BORDER
            if t[i] - self.unclaimed[v, u] > memory or self.polarity[v, u] != polarity[i]:
                self.unclaimed[v, u], self.weights[v, u] = t[i], 0
            self.weights[v, u] += 1
            self.unclaimed[v, u] += (t[i] - self.unclaimed[v, u]) / self.weights[v, u]
            self.polarity[v, u] = polarity[i]
        for i in range(t.shape[0]):
            u, v = x[i] + _BORDER, y[i] + _BORDER
            if self.visited[v, u] > self.search - _RETRY:
                continue
            for k in range(9):
                self.visited[v - 1 + k // 3, u - 1 + k % 3] = self.search
            edge: Edge = self.seed(u, v, now, memory, sums)
            if edge.across > _thickest(sums[0] / 18) or edge.along < 3.5:
                continue
            count: cython.int = self.grow(u, v, now, memory, edge, sums)
            edge = _fit(sums)
            length: cython.double = sqrt(12 * edge.along)
            if (
                length >= min_length
                and count >= 0.7 * length
                and edge.across < _thickest(sums[0] / count)
            ):
                centre = [x[i] + edge.x, y[i] + edge.y]
                found.append([*centre, edge.nx, edge.ny, edge.speed, polarity[i], length])
                for k in range(count):
                    self.unclaimed[self.queue[k, 1], self.queue[k, 0]] = -1e300
        return found

    @cython.cfunc
    def seed(
        self,
        u: cython.int,
        v: cython.int,
        now: cython.double,
        memory: cython.double,
        sums: cython.p_double,
    ) -> Edge:
        """The edge through the recent events around (u, v) that have its polarity."""
        near = cython.declare(cython.double[324])
        own: cython.uchar = self.polarity[v, u]
        count: cython.int = 0
        i: cython.int
        k: cython.int
        for k in range(9):
            times: cython.p_double = cython.address(self.unclaimed[v + k - 4, u - 4])
            signs: cython.p_uchar = cython.address(self.polarity[v + k - 4, u - 4])
            weights: cython.p_float = cython.address(self.weights[v + k - 4, u - 4])
            for i in range(9):  # With no branch, which would be mispredicted half of the time.
                near[count], near[81 + count], near[162 + count] = i - 4, k - 4, times[i] - now
                near[243 + count] = weights[i]
                count += (times[i] - now > -memory) & (signs[i] == own)
        edge: Edge = Edge(0, 0, 0, 0, 0, 0, 0)
        _round: cython.int
        for _round in range(2):  # The second time, without the outliers.
            for i in range(10):
                sums[i] = 0
            for i in range(count if count >= 7 else 0):
                if _distance(edge, near[i], near[81 + i], near[162 + i]) < _REACH:
                    _add(sums, near[i], near[81 + i], near[162 + i], near[243 + i])
            if sums[0] < 7:
                return Edge(0, 0, 0, 0, 0, 0, 0)
            edge = _fit(sums)
            if edge.across > 1.8:
                break
        return edge

    @cython.cfunc
    def grow(
        self,
        u: cython.int,
        v: cython.int,
        now: cython.double,
        memory: cython.double,
        edge: Edge,
        sums: cython.p_double,
    ) -> cython.int:
        """Spreads from (u, v) along the edge, refitting as it goes. `queue` gets the pixels."""
        mark: cython.int = -self.search
        own: cython.uchar = self.polarity[v, u]
        head: cython.int = 0
        count: cython.int = 1
        fitted: cython.double = 12
        least: cython.double = sums[0] / 150  # Beside a bright edge, a pixel with less is noise.
        column: cython.int
        row: cython.int
        self.queue[0, 0], self.queue[0, 1], self.visited[v, u] = u, v, mark
        for row in range(10):
            sums[row] = 0
        _add(sums, 0, 0, max(self.unclaimed[v, u] - now, -memory), self.weights[v, u])
        while head < count < _MAX_CLUSTER - 25:
            for row in range(self.queue[head, 1] - 2, self.queue[head, 1] + 3):
                seen: cython.p_int = cython.address(self.visited[row, 0])
                times: cython.p_double = cython.address(self.unclaimed[row, 0])
                for column in range(self.queue[head, 0] - 2, self.queue[head, 0] + 3):
                    t: cython.double = times[column] - now
                    new: cython.bint = (t > -memory) & (seen[column] != mark)
                    if not (new & (_distance(edge, column - u, row - v, t) < _REACH)):
                        continue
                    if self.polarity[row, column] == own and self.weights[row, column] > least:
                        self.queue[count, 0], self.queue[count, 1], seen[column] = column, row, mark
                        count += 1
                        _add(sums, column - u, row - v, t, self.weights[row, column])
            head += 1
            if count > 1.2 * fitted:
                edge, fitted = _fit(sums), count
        for head in range(count):
            self.visited[self.queue[head, 1], self.queue[head, 0]] = self.search
        return count


@cython.cfunc
@cython.exceptval(check=False)
def _thickest(events_per_pixel: cython.double) -> cython.double:
    """The variance in px² that an edge may have: a strong one is wider. Texture has 0.56."""
    return min(0.23 + 0.04 * events_per_pixel, 0.45)


@cython.cfunc
@cython.exceptval(check=False)
def _fit(s: cython.p_double) -> Edge:
    """The axes of the scatter in (x, y) that is left once time has explained what it can."""
    x, y, t = s[1] / s[0], s[2] / s[0], s[3] / s[0]
    xt, yt, tt = s[7] / s[0] - x * t, s[8] / s[0] - y * t, s[9] / s[0] - t * t + 1e-9
    xx, yy = s[4] / s[0] - x * x - xt * xt / tt, s[6] / s[0] - y * y - yt * yt / tt
    xy: cython.double = s[5] / s[0] - x * y - xt * yt / tt
    half: cython.double = sqrt((xx - yy) * (xx - yy) / 4 + xy * xy) + 1e-12
    least: cython.double = (xx + yy) / 2 - half
    nx: cython.double = xy if xx > yy else least - yy
    ny: cython.double = least - xx if xx > yy else xy
    norm: cython.double = sqrt(nx * nx + ny * ny)
    nx, ny = nx / norm, ny / norm
    speed: cython.double = (nx * xt + ny * yt) / tt
    return Edge(x - speed * t * nx, y - speed * t * ny, nx, ny, speed, least, least + 2 * half)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _distance(edge: Edge, x: cython.double, y: cython.double, t: cython.double) -> cython.double:
    return abs((x - edge.x) * edge.nx + (y - edge.y) * edge.ny - edge.speed * t)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _add(
    s: cython.p_double, x: cython.double, y: cython.double, t: cython.double, w: cython.double
) -> cython.void:
    s[0], s[1], s[2], s[3] = s[0] + w, s[1] + w * x, s[2] + w * y, s[3] + w * t
    s[4], s[5], s[6] = s[4] + w * x * x, s[5] + w * x * y, s[6] + w * y * y
    s[7], s[8], s[9] = s[7] + w * x * t, s[8] + w * y * t, s[9] + w * t * t
