"""A counting sort of points by the cell of space that holds them."""

import cython
import numpy as np

REACH = 1 << 20
"""Cells on each side of the origin. Points beyond are left out."""


def find_cells(points: cython.float[:, ::1], size: cython.double) -> tuple[np.ndarray, np.ndarray]:
    """Each point's cell or -1, and each cell's coordinates from 0, packed into 21 bits each."""
    if points.shape[1] != 3 or not size > 0:
        raise ValueError("points must be (n, 3), and cells must have a size")
    cell_of: cython.int[::1] = np.empty(points.shape[0], np.intc)
    keys: cython.longlong[::1] = np.empty(points.shape[0], np.longlong)
    table: cython.int[::1] = np.zeros(1 << 16, np.intc)
    reach: cython.double = REACH
    scale: cython.double = 1 / size
    count: cython.int = 0
    cell: cython.int = -1
    last: cython.longlong = -1
    i: cython.Py_ssize_t
    k: cython.int
    for i in range(points.shape[0]):
        x: cython.double = points[i, 0] * scale
        y: cython.double = points[i, 1] * scale
        z: cython.double = points[i, 2] * scale
        if not 0 < abs(x) + abs(y) + abs(z) < reach - 256:  # Some drivers write 0 for no return.
            cell_of[i] = -1
            continue
        key: cython.longlong = (
            cython.cast(cython.longlong, x + reach)
            | cython.cast(cython.longlong, y + reach) << 21
            | cython.cast(cython.longlong, z + reach) << 42
        )
        if key != last:
            slot: cython.int = _slot(table, keys, key)
            if not table[slot]:
                keys[count] = key
                count += 1
                table[slot] = count
            last, cell = key, table[slot] - 1
            if 2 * count > table.shape[0]:
                table = np.zeros(4 * table.shape[0], np.intc)
                for k in range(count):
                    table[_slot(table, keys, keys[k])] = k + 1
        cell_of[i] = cell
    return np.asarray(cell_of), np.asarray(keys)[:count].copy()


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _slot(table: cython.int[::1], keys: cython.longlong[::1], key: cython.longlong) -> cython.int:
    mask: cython.int = table.shape[0] - 1
    factor: cython.ulonglong = 0x1E3779B97F4A7C15
    mixed: cython.ulonglong = cython.cast(cython.ulonglong, key ^ key >> 29) * factor
    slot: cython.int = (mixed >> 35) & mask
    while table[slot] and keys[table[slot] - 1] != key:
        slot = (slot + 1) & mask
    return slot


def sort_by_cell(
    points: cython.float[:, ::1],
    cell_of: cython.int[::1],
    order: cython.Py_ssize_t[::1],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points with their cells in this order, their old indices, and where each cell starts."""
    cells: cython.Py_ssize_t = order.shape[0]
    if points.shape[1] != 3 or cell_of.shape[0] != points.shape[0]:
        raise ValueError("there must be one cell for each point")
    counts: cython.Py_ssize_t[::1] = np.zeros(cells, np.intp)
    i: cython.Py_ssize_t
    for i in range(points.shape[0]):
        if cell_of[i] >= cells:
            raise ValueError("every cell must have a place in the order")
        if cell_of[i] >= 0:
            counts[cell_of[i]] += 1
    starts = np.append(0, np.cumsum(np.asarray(counts)[np.asarray(order)]))
    places = np.full(cells, -1, np.intp)
    places[np.asarray(order)] = starts[:cells]
    if np.any(places < 0):
        raise ValueError("every cell must have a place in the order")
    free: cython.Py_ssize_t[::1] = places
    result: cython.float[:, ::1] = np.empty((starts[cells], 3), np.float32)
    indices: cython.int[::1] = np.empty(starts[cells], np.intc)
    for i in range(points.shape[0]):
        if cell_of[i] >= 0:
            at: cython.Py_ssize_t = free[cell_of[i]]
            free[cell_of[i]] = at + 1
            result[at, 0], result[at, 1], result[at, 2] = points[i, 0], points[i, 1], points[i, 2]
            indices[at] = i
    return np.asarray(result), np.asarray(indices), starts
