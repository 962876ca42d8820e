# mypy: disable-error-code="attr-defined"
"""The Hough transform in polar form (Duda and Hart 1972), with each peak refined on its points.

A point votes only near the direction of its gradient (O'Gorman and Clowes 1976), so the angle
runs over a whole turn, and the two sides of a bar are different lines.
"""

import cython
import numpy as np
from cython.cimports.libc.math import NAN, sqrt

Line = cython.struct(x=cython.double, y=cython.double, nx=cython.double, ny=cython.double)

_ANGLES = cython.declare(cython.int, 360)
_SPREAD = cython.declare(cython.int, 4)  # degrees, over which a point votes to each side
_ALIGNED = cython.declare(cython.int, 20)  # degrees, within which it may join a line
_CELL = cython.declare(cython.double, 2)  # px
_BRIDGE = cython.declare(cython.int, 4)  # px: a longer gap ends a run.


@cython.final
@cython.cclass
class Accumulator:
    """`votes` is by angle in degrees and by r. `owner` has the line of each point, or -1."""

    votes = cython.declare(cython.int[:, ::1], visibility="readonly")
    owner = cython.declare(cython.int[::1], visibility="readonly")
    points: cython.double[:, ::1]
    free: cython.float[:, ::1]
    degrees: cython.short[::1]
    starts: cython.Py_ssize_t[::1]
    normals: cython.double[:, ::1]
    members: cython.int[::1]
    places: cython.int[::1]
    runs: cython.int[::1]
    count: cython.int
    radius: cython.double

    def __init__(self, points: np.ndarray, degrees: np.ndarray) -> None:
        """`points` count from the image's centre, and are sorted by their gradients' `degrees`."""
        if points.shape != (len(degrees), 2) or not np.abs(points).max(initial=0) < 1e5:
            raise ValueError("there must be a direction for each point, and it must be in an image")
        if np.any(np.diff(degrees, prepend=0, append=_ANGLES - 1) < 0):
            raise ValueError("the directions must rise from 0 to 359")
        self.points, self.degrees = points, degrees
        self.free = np.full((2, len(points) + 16), np.nan, np.float32)  # x and y, until taken
        np.asarray(self.free)[:, : len(points)] = points.T
        self.radius = np.sqrt(np.einsum("ij,ij->i", points, points).max(initial=0)) + 4
        self.starts = np.searchsorted(degrees, np.arange(_ANGLES + 1))
        angles = np.radians(np.arange(_ANGLES))
        self.normals = np.column_stack([np.cos(angles), np.sin(angles)])
        self.votes = np.zeros((_ANGLES, int(2 * self.radius / _CELL) + 2), np.intc)
        self.owner = np.full(len(points), -1, np.intc)
        self.members, self.places = np.zeros((2, len(points) + 1), np.intc)
        self.runs = np.zeros(int(4 * self.radius) + 8, np.intc)
        i: cython.int
        for i in range(self.points.shape[0]):
            self.vote(i, 1)

    def search(
        self, min_length: cython.double, min_run: cython.double, max_gap: cython.double, most: int
    ) -> list[tuple[float, float, float, float]]:
        """Each line's centre and normal. A line takes its points' votes back.

        It is made of unbroken runs of at least `min_run`, at most `max_gap` apart.
        """
        least: cython.int = max(int(0.6 * min_length), 4)
        flat = np.asarray(self.votes).ravel()
        cells = np.flatnonzero(flat >= least)
        order: cython.Py_ssize_t[::1] = cells[np.argsort(-flat[cells], kind="stable")]
        before: cython.int[::1] = flat[np.asarray(order)]
        lines: list[tuple[float, float, float, float]] = []
        k: cython.Py_ssize_t
        i: cython.int
        sweep: cython.int
        for sweep in range(2):  # A cell that has lost votes to other lines waits for the second.
            for k in range(order.shape[0]):
                row: cython.int = order[k] // self.votes.shape[1]
                column: cython.int = order[k] % self.votes.shape[1]
                while self.votes[row, column] >= max(least, 0 if sweep else 4 * before[k] // 5):
                    line: Line = self.refine(row, column, least, min_run, max_gap)
                    if self.count < min_length * max(abs(line.nx), abs(line.ny)):
                        for i in range(max(row - 2, 0), min(row + 3, _ANGLES)):
                            if self.votes[i, column] <= self.votes[row, column] and i != row:
                                self.votes[i, column] = 0
                        self.votes[row, column] = 0
                        break
                    number: cython.int = len(lines)
                    for i in range(self.count):
                        self.owner[self.members[i]] = number
                        self.free[0, self.members[i]] = NAN
                        self.vote(self.members[i], -1)
                    lines.append((line.x, line.y, line.nx, line.ny))
                    if len(lines) >= most:
                        return lines
        return lines

    @cython.cfunc
    @cython.exceptval(check=False)
    def vote(self, i: cython.int, amount: cython.int) -> cython.void:
        x, y, middle = self.points[i, 0] / _CELL, self.points[i, 1] / _CELL, self.radius / _CELL
        k: cython.int
        for k in range(self.degrees[i] - _SPREAD, self.degrees[i] + _SPREAD + 1):
            row: cython.int = k + _ANGLES if k < 0 else k - _ANGLES if k >= _ANGLES else k
            r: cython.double = middle + x * self.normals[row, 0] + y * self.normals[row, 1]
            self.votes[row, cython.cast(cython.int, r)] += amount

    @cython.cfunc
    def refine(
        self,
        row: cython.int,
        column: cython.int,
        least: cython.int,
        min_run: cython.double,
        max_gap: cython.double,
    ) -> Line:
        """Gathers and fits in turn, until the line gains no more points."""
        r: cython.double = (column + 0.5) * _CELL - self.radius
        nx, ny = self.normals[row, 0], self.normals[row, 1]
        line: Line = Line(r * nx, r * ny, nx, ny)
        most: cython.int = 0
        attempt: cython.int
        for attempt in range(6):
            self.gather(row, _ALIGNED if attempt else 2 * _SPREAD, line, 1.0 if attempt else 1.5)
            self.keep_runs(min_run * max(abs(nx), abs(ny)) * (1 if attempt else 0.6), max_gap)
            if self.count < least:
                break
            line = self.fit(line)
            if attempt and self.count <= most:
                break
            most = self.count if attempt else 0
        return line

    @cython.cfunc
    def gather(
        self, row: cython.int, spread: cython.int, line: Line, reach: cython.double
    ) -> cython.void:
        """Makes the free points within `reach` the members. Most blocks of 16 have none."""
        nx: cython.float = line.nx
        ny: cython.float = line.ny
        r: cython.float = line.x * line.nx + line.y * line.ny
        limit: cython.float = reach * reach
        x: cython.p_float = cython.address(self.free[0, 0])
        y: cython.p_float = cython.address(self.free[1, 0])
        count: cython.int = 0
        i: cython.Py_ssize_t
        turn: cython.int
        for turn in range(-1, 2):
            first: cython.Py_ssize_t = self.starts[
                min(max(row - spread + turn * _ANGLES, 0), _ANGLES)
            ]
            last: cython.Py_ssize_t = self.starts[
                min(max(row + spread + 1 + turn * _ANGLES, 0), _ANGLES)
            ]
            while first < last:
                near: cython.int = 0
                for i in range(16):
                    e: cython.float = x[first + i] * nx + y[first + i] * ny - r
                    near += e * e < limit
                for i in range(first, min(first + 16, last) if near else first):
                    e = x[i] * nx + y[i] * ny - r
                    self.members[count] = i
                    count += e * e < limit
                first += 16
        for i in range(count):
            along: cython.double = y[self.members[i]] * nx - x[self.members[i]] * ny
            self.places[i] = cython.cast(cython.int, along + self.radius)
        self.count = count

    @cython.cfunc
    def keep_runs(self, min_points: cython.double, max_gap: cython.double) -> cython.void:
        """Keeps the members in the fullest chain of runs. A short run bridges only a short gap."""
        low: cython.int = self.runs.shape[0]
        high: cython.int = -1
        i: cython.int
        k: cython.int
        for i in range(self.count):
            self.runs[self.places[i]] += 1
            low, high = min(low, self.places[i]), max(high, self.places[i])
        start: cython.int = low
        end: cython.int = low
        points: cython.int = 0
        chain = cython.declare(cython.int[3], [0, -1_000_000, 0])  # start, end, points
        best = cython.declare(cython.int[3], [0, -1, 0])
        for i in range(low, high + _BRIDGE + 2):
            if self.runs[i]:
                start, end, points = start if points else i, i, points + self.runs[i]
            elif points and i - end > _BRIDGE:
                gap: cython.int = start - chain[1]
                joins: cython.bint = gap <= min(max_gap, 4 * min(points, chain[2]))
                if points < min_points or (not joins and gap <= max_gap and 2 * points < chain[2]):
                    for k in range(start, end + 1):
                        self.runs[k] = 0
                else:
                    if not joins:
                        chain[0], chain[2] = start, 0
                    chain[1], chain[2] = end, chain[2] + points
                    if chain[2] > best[2]:
                        best[0], best[1], best[2] = chain[0], chain[1], chain[2]
                points = 0
        k = 0
        for i in range(self.count):
            if self.runs[self.places[i]] and best[0] <= self.places[i] <= best[1]:
                self.members[k] = self.members[i]
                k += 1
        self.count = k
        for i in range(low, high + 1):
            self.runs[i] = 0

    @cython.cfunc
    def fit(self, near: Line) -> Line:
        """Least squares of the members' distances from a line that is nearly theirs."""
        sums = cython.declare(cython.double[4], [0, 0, 0, 0])
        i: cython.int
        for i in range(self.count):
            x, y = (
                self.points[self.members[i], 0] - near.x,
                self.points[self.members[i], 1] - near.y,
            )
            s, e = y * near.nx - x * near.ny, x * near.nx + y * near.ny
            sums[0], sums[1] = sums[0] + s, sums[1] + e
            sums[2], sums[3] = sums[2] + s * s, sums[3] + s * e
        s, e = sums[0] / self.count, sums[1] / self.count
        slope: cython.double = (sums[3] - s * sums[1]) / (sums[2] - s * sums[0] + 1e-9)
        norm: cython.double = sqrt(1 + slope * slope)
        return Line(
            near.x + e * near.nx - s * near.ny,
            near.y + e * near.ny + s * near.nx,
            (near.nx + slope * near.ny) / norm,
            (near.ny - slope * near.nx) / norm,
        )


def straight(
    pixels: cython.Py_ssize_t[::1],
    degrees: cython.short[::1],
    height: cython.int,
    width: cython.int,
) -> np.ndarray:
    """Which edge points have others of their direction for 8 px along it. Texture seldom does."""
    if pixels.shape[0] != degrees.shape[0] or min(height, width) < 1:
        raise ValueError("there must be a direction for each pixel")
    stride: cython.Py_ssize_t = width + 20
    image: cython.short[::1] = np.full((height + 20) * stride, 10_000, np.short)
    places: cython.Py_ssize_t[::1] = np.zeros(pixels.shape[0], np.intp)
    result: cython.uchar[::1] = np.zeros(pixels.shape[0], np.uint8)
    angles = np.radians(np.arange(_ANGLES))[:, None]
    x, y = np.rint(np.array([-np.sin(angles), np.cos(angles)]) * [4, 8]).astype(np.intp)
    along: cython.Py_ssize_t[:, ::1] = y * stride + x
    i: cython.Py_ssize_t
    for i in range(pixels.shape[0]):
        if not (0 <= pixels[i] // width < height and pixels[i] >= 0 and 0 <= degrees[i] < _ANGLES):
            raise ValueError("a pixel or a direction is out of range")
        places[i] = pixels[i] + 20 * (pixels[i] // width) + 10 * stride + 10
        image[places[i]] = degrees[i]
    for i in range(pixels.shape[0]):
        at: cython.p_short = cython.address(image[places[i]])
        across: cython.Py_ssize_t = stride if 45 < degrees[i] % 180 < 135 else 1
        near: cython.Py_ssize_t = along[degrees[i], 0]
        far: cython.Py_ssize_t = along[degrees[i], 1]
        ahead: cython.bint = _alike(at + near, across, at[0])
        behind: cython.bint = _alike(at - near, across, at[0])
        if ahead != behind:
            ahead = _alike(at + far if ahead else at - far, across, at[0])
        result[i] = ahead
    return np.asarray(result).view(bool)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _alike(at: cython.p_short, across: cython.Py_ssize_t, own: cython.int) -> cython.bint:
    found: cython.int = 0
    k: cython.int
    for k in range(3):
        apart: cython.int = abs(at[(k - 1) * across] - own)
        found |= (apart <= _ALIGNED) | (abs(apart - _ANGLES) <= _ALIGNED)
    return found
