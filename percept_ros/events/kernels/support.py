"""Which events belong to which line, and how far along it they reach.

A line is a row of x, y (its centre), alpha, speed, turn, half (of its length), shift and contrast.
At the time t from now, and s along it, it lies (speed + turn s) t along its normal. Its contrast
is 1 if it brightens what it passes along its normal, -1 if it darkens that, and 0 if its events
are mixed. `density` counts its recent events in a ring of bins along s + shift.
"""

import cython
import numpy as np
from cython.cimports.libc.math import cos, exp, floor, sin

BIN = 2.0  # px
BINS = 2048

_CELL = cython.declare(cython.uint, 8)  # px
_TRAVEL = cython.declare(cython.double, 4)  # px, over which a bin's count falls to 1 / e
_REST = cython.declare(cython.double, 1)  # s, the same at rest


def claim(
    t: cython.double[::1],
    x: cython.ushort[::1],
    y: cython.ushort[::1],
    polarity: cython.uchar[::1],
    lines: cython.double[:, ::1],
    gates: cython.double[::1],
    doubts: cython.double[::1],
    margin: cython.double,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each event's nearest line or -1, its s there and its vote; each line's 5x5 sums of h h'.

    h is (1, s, t, s t, e), where e is the event's distance from the line. A vote is 1 on the
    line, and 0 on average over the gate, so that texture adds nothing.

    Where a line is faster than its `doubts`, it takes only the polarity that its contrast gives.
    The contrasts in `lines` are brought up to date.
    """
    count: cython.Py_ssize_t = t.shape[0]
    if not x.shape[0] == y.shape[0] == polarity.shape[0] == count:
        raise ValueError("there must be a t, x, y and polarity for each event")
    if not lines.shape[0] == gates.shape[0] == doubts.shape[0] or lines.shape[1] != 8:
        raise ValueError("there must be 8 values, a gate and a doubt for each line")
    columns: cython.int = 1
    rows: cython.int = 1
    span: cython.double = 0
    i: cython.int
    for i in range(count):
        columns, rows = max(columns, 1 + x[i] // _CELL), max(rows, 1 + y[i] // _CELL)
        span = max(span, abs(t[i]))
    head: cython.int[:, ::1] = np.full((rows, columns), -1, np.intc)
    following: cython.int[::1] = np.empty(count, np.intc)
    owner: cython.int[::1] = np.full(count, -1, np.intc)
    errors: cython.double[::1] = np.full(count, np.inf)
    places: cython.double[::1] = np.empty(count)
    sums: cython.double[:, :, ::1] = np.zeros((lines.shape[0], 5, 5))
    h = cython.declare(cython.double[5])
    k: cython.int
    row: cython.int
    column: cython.int
    for i in range(count):
        following[i], head[y[i] // _CELL, x[i] // _CELL] = head[y[i] // _CELL, x[i] // _CELL], i
    for k in range(lines.shape[0]):
        cx, cy, nx, ny = lines[k, 0], lines[k, 1], cos(lines[k, 2]), sin(lines[k, 2])
        speed, turn, half = lines[k, 3], lines[k, 4], lines[k, 5] + margin
        band: cython.double = gates[k] + (abs(speed) + abs(turn) * half) * span
        wide, high = half * abs(ny) + band, half * abs(nx) + band
        tally: cython.double = lines[k, 7] * half
        weight: cython.double = half
        for row in range(_cell(cy - high, rows), _cell(cy + high, rows) + 1):
            for column in range(_cell(cx - wide, columns), _cell(cx + wide, columns) + 1):
                dx, dy = (column + 0.5) * _CELL - cx, (row + 0.5) * _CELL - cy
                i = head[row, column] if abs(dx * nx + dy * ny) < band + 0.75 * _CELL else -1
                while i >= 0:
                    s: cython.double = (y[i] - cy) * nx - (x[i] - cx) * ny
                    e: cython.double = (
                        (x[i] - cx) * nx + (y[i] - cy) * ny - (speed + turn * s) * t[i]
                    )
                    if abs(e) < gates[k] and abs(s) < half:
                        sign: cython.double = 1 if (speed + turn * s > 0) == polarity[i] else -1
                        sign *= abs(speed + turn * s) > doubts[k]
                        if abs(e) < 0.7:
                            tally, weight = tally + sign, weight + abs(sign)
                        if abs(e) < abs(errors[i]) and sign * lines[k, 7] > -0.4:
                            owner[i], errors[i], places[i] = k, e, s
                    i = following[i]
        lines[k, 7] = tally / weight
    for i in range(count):
        if owner[i] >= 0:
            h[0], h[1], h[2], h[3], h[4] = 1, places[i], t[i], places[i] * t[i], errors[i]
            errors[i] = 1 - 3 * (errors[i] / gates[owner[i]]) ** 2
            total: cython.p_double = cython.address(sums[owner[i], 0, 0])
            for row in range(5):
                for column in range(5):
                    total[5 * row + column] += h[row] * h[column]
    return np.asarray(owner), np.asarray(places), np.asarray(errors), np.asarray(sums)


def find_ends(
    lines: cython.double[:, ::1],
    slots: cython.Py_ssize_t[::1],
    density: cython.float[:, ::1],
    owner: cython.int[::1],
    places: cython.double[::1],
    votes: cython.double[::1],
    elapsed: cython.double,
    max_gap: cython.double,
) -> np.ndarray:
    """Adds the events' votes to row `slots[k]` of `density`, and returns the s of both ends.

    They are those of the fullest run of bins that has no gap longer than `max_gap`.
    """
    if lines.shape[0] != slots.shape[0] or lines.shape[1] != 8 or density.shape[1] != BINS:
        raise ValueError("there must be a slot of bins for each line")
    if not owner.shape[0] == places.shape[0] == votes.shape[0]:
        raise ValueError("there must be a place and a vote for each event")
    width: cython.double = BIN
    mask: cython.long = BINS - 1
    ends: cython.double[:, ::1] = np.zeros((lines.shape[0], 2))
    reach: cython.long[:, ::1] = np.zeros((lines.shape[0], 2), "l")
    k: cython.Py_ssize_t
    b: cython.long
    for k in range(lines.shape[0]):
        if not (0 <= slots[k] < density.shape[0] and abs(lines[k, 5]) + abs(lines[k, 6]) < 1e12):
            raise ValueError("a line is out of range")
        half: cython.double = min(lines[k, 5] + max_gap, width * (mask // 2 - 1))
        reach[k, 0] = cython.cast(cython.long, floor((lines[k, 6] - half) / width))
        reach[k, 1] = cython.cast(cython.long, floor((lines[k, 6] + half) / width)) + 1
        for b in range(reach[k, 0], reach[k, 1]):
            speed: cython.double = abs(lines[k, 3] + lines[k, 4] * (b * width - lines[k, 6]))
            density[slots[k], b & mask] *= exp(-min(elapsed * (speed / _TRAVEL + 1 / _REST), 20))
    for k in range(owner.shape[0]):
        if 0 <= owner[k] < lines.shape[0]:
            b = cython.cast(cython.long, floor((places[k] + lines[owner[k], 6]) / width))
            density[slots[owner[k]], b & mask] += votes[k]
    for k in range(lines.shape[0]):
        bins: cython.p_float = cython.address(density[slots[k], 0])
        total: cython.double = 0
        for b in range(reach[k, 0], reach[k, 1]):
            total += bins[b & mask]
        least: cython.double = max(0.7, 0.3 * total / (reach[k, 1] - reach[k, 0]))
        first: cython.long = reach[k, 0]
        last: cython.long = reach[k, 0] - mask
        full: cython.int = 0
        most: cython.int = 0
        for b in range(reach[k, 0], reach[k, 1]):
            if bins[b & mask] >= least:
                if (b - last - 1) * width > max_gap:
                    first, full = b, 0
                last, full = b, full + 1
                if full > most and 2 * full > last - first:
                    most, ends[k, 0], ends[k, 1] = full, first * width, (last + 1) * width
        for b in range(reach[k, 0], reach[k, 1]):
            if not ends[k, 0] - max_gap <= b * width < ends[k, 1] + max_gap:
                bins[b & mask] = 0
        if most:
            ends[k, 0], ends[k, 1] = ends[k, 0] - lines[k, 6], ends[k, 1] - lines[k, 6]
    return np.asarray(ends)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _cell(position: cython.double, count: cython.int) -> cython.int:
    return cython.cast(cython.int, min(position / _CELL, count - 1)) if position > 0 else 0
