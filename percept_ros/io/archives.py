"""Named arrays in a versioned `.npz` file, which `numpy.load` opens. Nothing is pickled.

Two extra entries identify the file: `format` says what kind of data it holds, and `version` is the
version of that format.
"""

import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from percept_ros.core.errors import InputError, one_line
from percept_ros.io.files import atomic_binary_file

MAX_BYTES = 4 << 30
"""The largest unpacked size that is read, 4 GiB. It keeps a corrupt file from exhausting memory."""

# Deflate is slow on measured numbers, and gains little. So an array is compressed only if a sample
# of this many bytes shrinks below this fraction of its size. Both values are chosen, not fitted.
_SAMPLE_BYTES = 1 << 15
_MAX_COMPRESSED_FRACTION = 0.6
_COMPRESSION_LEVEL = 1  # The fastest.


def write_archive(path: Path, kind: str, version: int, arrays: Mapping[str, Any]) -> None:
    """Writes `arrays` atomically, labelled with the `kind` of data and its format's `version`.

    A value may also be an object with a `shape`, a `dtype`, and a method `strips` that yields its
    rows as contiguous arrays of a few each. It is then never whole in memory.
    """
    entries = {"format": f"percept_ros {kind}", "version": version, **arrays}
    with (
        atomic_binary_file(path) as file,
        zipfile.ZipFile(file, "w", compresslevel=_COMPRESSION_LEVEL) as archive,
    ):
        for name, value in entries.items():
            in_strips = hasattr(value, "strips")
            array: Any = value if in_strips else np.asarray(value)
            compress = in_strips or _compresses_well(array)
            archive.compression = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if in_strips:
                    header = {
                        "descr": array.dtype.str,
                        "fortran_order": False,
                        "shape": array.shape,
                    }
                    np.lib.format.write_array_header_1_0(member, header)
                    for strip in array.strips():
                        member.write(strip.reshape(-1).view(np.uint8).data)
                else:
                    np.lib.format.write_array(member, array, allow_pickle=False)


def _compresses_well(array: np.ndarray) -> bool:
    """Whether it is worth compressing the array, judging by a sample from its middle."""
    middle = array.size // 2
    sample = array.flat[middle : middle + _SAMPLE_BYTES // max(array.itemsize, 1)].tobytes()
    return len(zlib.compress(sample, _COMPRESSION_LEVEL)) < _MAX_COMPRESSED_FRACTION * len(sample)


def read_archive(path: Path, kind: str, version: int) -> dict[str, np.ndarray]:
    """Reads all arrays. Raises InputError if the file is damaged, or of another kind or version."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(
                    f"it unpacks to more than {MAX_BYTES >> 30} GiB, which is the limit"
                )
            arrays = {Path(m.filename).stem: _read_array(archive, m) for m in archive.infolist()}
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read as a {kind}: {one_line(error)}") from None
    if str(arrays.get("format")) != f"percept_ros {kind}":
        raise InputError(f"{path} is no {kind}")
    if (found := str(arrays.get("version"))) != str(version):
        raise InputError(f"{path} is of version {found:.20}, and this release reads {version}")
    return arrays


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    """Reads one `.npy` member, after checking that its header claims no more data than it has."""
    with archive.open(member) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise ValueError(f"{member.filename} is shorter than it says")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
