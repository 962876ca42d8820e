"""LZF, the compression of PCD files."""

import cython
import numpy as np


def expand(packed: cython.uchar[::1], size: cython.Py_ssize_t) -> np.ndarray:
    """The `size` bytes that `packed` stands for, or a ValueError if it is damaged."""
    result: cython.uchar[::1] = np.empty(size, np.uint8)
    end: cython.Py_ssize_t = packed.shape[0]
    read: cython.Py_ssize_t = 0
    written: cython.Py_ssize_t = 0
    k: cython.Py_ssize_t
    while read < end:
        control: cython.Py_ssize_t = packed[read]
        length: cython.Py_ssize_t = control >> 5
        read += 1
        if length == 0:  # So many bytes follow as they are.
            length = control + 1
            if read + length > end or written + length > size:
                break
            for k in range(length):
                result[written + k] = packed[read + k]
            read += length
        else:  # A repeat of earlier output, which may overlap itself.
            if length == 7 and read < end:
                length += packed[read]
                read += 1
            if read >= end:
                break
            source: cython.Py_ssize_t = written - ((control & 31) << 8) - packed[read] - 1
            length += 2
            if source < 0 or written + length > size:
                break
            for k in range(length):
                result[written + k] = result[source + k]
            read += 1
        written += length
    if read != end or written != size:
        raise ValueError("its compressed data is damaged or cut off")
    return np.asarray(result)
