"""Reads and writes occupancy grids in the format of Nav2's map server: a YAML file and an image.

Each pixel is a cell, and the image's top row has the greatest y. The YAML file gives the cell size,
the pose of the lower left corner, and the thresholds that classify a grey value. Dark means
occupied, unless `negate` is set. In the `mode` raw, the grey value is the occupancy in percent.
The other modes, trinary and scale, spread the occupancy over all grey values.
"""

import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import cv2
import numpy as np
import yaml

from percept_ros.core.errors import InputError
from percept_ros.io.files import atomic_binary_file, atomic_text_file
from percept_ros.io.image_files import read_image
from percept_ros.io.yaml_files import checked_number
from percept_ros.maps.grids.occupancy import MAX_CELLS, OccupancyGrid
from percept_ros.maps.grids.tiles import TiledArray

# The grey values that ROS's map savers write.
_OCCUPIED_GREY = 0
_UNKNOWN_GREY = 205
_FREE_GREY = 254

# The thresholds on occupancy, (255 - grey) / 255, that ROS 1's map saver writes. Unknown grey gives
# 0.19608, just above the free threshold. Nav2's usual 0.25 would turn unknown cells into free ones.
_OCCUPIED_THRESHOLD = 0.65
_FREE_THRESHOLD = 0.196

# The range of accepted cell sizes, in metres. It is chosen so wide that a value outside is a typo.
_MIN_RESOLUTION = 1e-4
_MAX_RESOLUTION = 10


def write_nav2(path: Path, grid: OccupancyGrid, image_format: str = "pgm") -> None:
    """Writes the YAML file `path`, and an image of the same name with the suffix `image_format`."""
    image_path = path.with_suffix(f".{image_format}")
    with atomic_binary_file(image_path) as image_file:
        if write_in_strips := {"pgm": _write_pgm, "png": _write_png}.get(image_format):
            write_in_strips(image_file, nav2_pixels(grid))
        else:
            image_file.write(cv2.imencode(image_path.suffix, nav2_image(grid))[1])
    document = {
        "image": image_path.name,
        "mode": "trinary",
        "resolution": grid.resolution,
        "origin": grid.origin.round(9).tolist(),  # Without floating-point noise in the digits.
        "negate": 0,
        "occupied_thresh": _OCCUPIED_THRESHOLD,
        "free_thresh": _FREE_THRESHOLD,
    }
    with atomic_text_file(path) as file:
        file.write(yaml.safe_dump(document, sort_keys=False, default_flow_style=None))


def nav2_pixels(grid: OccupancyGrid) -> TiledArray:
    """Returns the cells' uint8 grey values, in the grid's own order of rows."""
    return grid.classified(_OCCUPIED_GREY, _FREE_GREY, _UNKNOWN_GREY)


def nav2_image(grid: OccupancyGrid) -> np.ndarray:
    """Returns the grid as a uint8 image with y up: occupied black, free white and unknown grey."""
    image = np.empty(grid.shape, np.uint8)
    nav2_pixels(grid).to_dense(out=image[::-1])
    return image


def _write_pgm(file: BinaryIO, pixels: TiledArray) -> None:
    """Writes a binary PGM image, whose top row is the last of `pixels`."""
    rows, columns = pixels.shape
    file.write(f"P5\n{columns} {rows}\n255\n".encode())
    for strip in pixels.strips(flipped=True):
        file.write(strip.data)


def _write_png(file: BinaryIO, pixels: TiledArray) -> None:
    """Like `_write_pgm`, for PNG. OpenCV would need the whole image in memory."""

    def write_chunk(kind: bytes, data: bytes) -> None:
        checksum = zlib.crc32(kind + data)
        file.write(struct.pack(">I", len(data)) + kind + data + struct.pack(">I", checksum))

    rows, columns = pixels.shape
    file.write(b"\x89PNG\r\n\x1a\n")
    # The zeros mean grey, deflate, the standard filters, and no interlacing. A pixel has 8 bits.
    write_chunk(b"IHDR", struct.pack(">IIBBBBB", columns, rows, 8, 0, 0, 0, 0))
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    for strip in pixels.strips(flipped=True):
        scanlines = np.pad(strip, [(0, 0), (1, 0)])  # Each begins with its filter: 0 is none.
        if data := compressor.compress(scanlines.tobytes()):
            write_chunk(b"IDAT", data)
    write_chunk(b"IDAT", compressor.flush())
    write_chunk(b"IEND", b"")


def parse_nav2(document: dict[str, Any], path: Path) -> OccupancyGrid:
    """Loads the grid that `document`, the parsed YAML file at `path`, describes.

    In every mode, each cell's probability becomes 1 (occupied), 0 (free) or NaN (unknown).
    Raises InputError for an invalid value or image, or for more than `MAX_CELLS` pixels.
    """

    def read_number(key: str, default: float | None = None) -> float:
        return checked_number(document.get(key, default), f"{path}: {key}")

    resolution = read_number("resolution")
    if not _MIN_RESOLUTION <= resolution <= _MAX_RESOLUTION:
        raise InputError(
            f"{path}: resolution must be from {_MIN_RESOLUTION} to {_MAX_RESOLUTION} m, "
            f"not {resolution}"
        )
    origin = document.get("origin")
    if not isinstance(origin, list) or len(origin) != 3:
        raise InputError(f"{path}: origin must be [x, y, yaw]")
    mode = str(document.get("mode", "trinary")).lower()
    if mode not in ("trinary", "scale", "raw") or not isinstance(document["image"], str):
        raise InputError(f"{path}: image must be a file name, and mode trinary, scale or raw")
    negate = document.get("negate") in (True, "1", "true")  # The integer 1 equals True.

    # Lookup tables, indexed by grey value. In raw mode, a grey value over 100 means unknown.
    occupancy = np.arange(256) / (100 if mode == "raw" else 255)
    if mode != "raw" and not negate:
        occupancy = 1 - occupancy
    probability_of_grey = np.full(256, np.nan, np.float32)
    is_free = occupancy < read_number("free_thresh", _FREE_THRESHOLD)
    is_occupied = occupancy > read_number("occupied_thresh", _OCCUPIED_THRESHOLD)
    probability_of_grey[is_free] = 0
    probability_of_grey[is_occupied & (occupancy <= 1)] = 1
    if mode == "trinary" and not negate:
        # Map savers use this grey for unknown cells, whatever thresholds they write.
        probability_of_grey[_UNKNOWN_GREY] = np.nan

    pixels = read_image(path.parent / Path(document["image"]).expanduser(), MAX_CELLS)
    origin_pose = np.array([checked_number(value, f"{path}: origin") for value in origin])
    # Each grey value becomes a class, 0 free, 1 occupied or 2 unknown, in the image's own memory.
    classes = _to_grey(pixels)
    classes = cv2.LUT(classes, np.nan_to_num(probability_of_grey, nan=2).astype(np.uint8), classes)
    probability_of_class = np.array([0, 1, np.nan], np.float32)
    tiles = TiledArray.from_dense(classes[::-1], 2).map(lambda tile: probability_of_class[tile])
    return OccupancyGrid.from_tiles(tiles, resolution, origin_pose)


def _to_grey(pixels: np.ndarray) -> np.ndarray:
    """Converts an image to 8-bit grey. Colours are averaged, and transparent pixels are unknown."""
    if pixels.dtype == np.uint16:
        pixels = (pixels >> 8).astype(np.uint8)
    if pixels.dtype != np.uint8:
        raise InputError(f"a map's image must have 8 or 16 bits per channel, not {pixels.dtype}")
    if pixels.ndim == 2:
        return pixels
    grey = (pixels[:, :, :3].sum(axis=2, dtype=np.uint16) // 3).astype(np.uint8)
    if pixels.shape[2] == 4:
        grey[pixels[:, :, 3] < 255] = _UNKNOWN_GREY
    return grey
