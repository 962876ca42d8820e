"""Grids in tiles: the same values and files as dense arrays, in a fraction of the memory."""

import base64
import pickle
import tracemalloc
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy import ndimage

from percept_ros.io.archives import read_archive, write_archive
from percept_ros.maps.files import open_map
from percept_ros.maps.grids.nav2 import nav2_image, write_nav2
from percept_ros.maps.grids.occupancy import OccupancyGrid
from percept_ros.maps.grids.tiles import TiledArray
from percept_ros.maps.grids.tsdf import build_distance_field
from percept_ros.maps.kernels.grids import cast_rays
from percept_ros.maps.map_set import MapSet
from percept_ros.maps.parameters import MapParameters
from percept_ros.report.sections.maps import map_section
from percept_ros.slam.preprocessing import ScanPreprocessor
from support import need
from support.rooms import room_scan

SHAPES = [(1, 1), (32, 64), (33, 31), (100, 257)]


def patchy(shape):
    """Random probabilities with unknown cells, among them whole tiles."""
    rng = np.random.default_rng(0)
    values = np.where(rng.random(shape) < 0.3, np.nan, rng.random(shape) ** 9).astype(np.float32)
    values[20:70, 10:150] = np.nan
    return values


def two_rooms(distance):
    scan = ScanPreprocessor().process(room_scan(range_max=4.2))
    poses = np.array([[0, 0, 0.3], [0.8, 0, 0.3], [distance, distance, 2.0]])
    return MapSet([scan] * 3, poses, MapParameters()), scan, poses


@pytest.mark.parametrize("shape", SHAPES)
def test_tiles_hold_the_array(shape, tmp_path):
    values = patchy(shape)
    tiled = TiledArray.from_dense(values, np.nan)
    write_archive(tmp_path / "a.npz", "test", 1, {"a": tiled})
    for copy in (
        tiled.to_dense(),
        tiled.at(*np.indices(shape)),
        np.vstack(list(tiled.strips(flipped=True)))[::-1],
        np.load(tmp_path / "a.npz")["a"],
        read_archive(tmp_path / "a.npz", "test", 1)["a"],
    ):
        assert copy.dtype == np.float32
        assert np.array_equal(copy, values, equal_nan=True)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("image_format", ["pgm", "png", "bmp"])
def test_opencv_reads_the_images_that_are_written_in_strips(shape, image_format, tmp_path):
    values = patchy(shape)
    grid = OccupancyGrid(values, 0.05, np.zeros(3))
    write_nav2(tmp_path / "map.yaml", grid, image_format)
    expected = np.select([values > 0.5, values <= 0.5], [0, 254], 205)[::-1]
    image = cv2.imread(str(tmp_path / f"map.{image_format}"), cv2.IMREAD_UNCHANGED)
    assert np.array_equal(image, expected)
    assert np.array_equal(nav2_image(grid), expected)
    assert np.array_equal(open_map(tmp_path)[1].probability, values.round(), equal_nan=True)


def test_near_occupied_is_a_dilation():
    grid = OccupancyGrid(patchy((100, 257)), 0.1, np.array([3, 4, 0.5]))
    centres = grid.cell_centres(np.indices(grid.shape).reshape(2, -1).T[:, ::-1])
    expected = ndimage.binary_dilation(grid.probability > 0.5, np.ones((3, 3)))
    assert np.array_equal(grid.near_occupied(centres), expected.ravel())


def test_the_tiled_grid_is_that_of_casting_into_a_dense_one():
    maps, scan, poses = two_rooms(9.0)
    grid = maps.grid
    log_odds, last_update = np.zeros(grid.shape, np.float32), np.zeros(grid.shape, np.intc)
    passes = [(clear_range, pose) for clear_range in (0, scan.reach) for pose in poses]
    for number, (clear_range, pose) in enumerate(passes, 1):
        in_cells = (pose - grid.origin) * [20, 20, 1] + [1e-9, 1e-9, 0]
        cast_rays(
            log_odds, last_update, number, in_cells, scan.bearings, scan.ranges, 20, clear_range
        )
    expected = np.where(last_update, 1 / (1 + np.exp(-log_odds)), np.nan)
    assert np.isclose(grid.probability, expected, atol=1e-6, equal_nan=True).mean() > 0.9999


def test_a_built_grid_behaves_like_one_of_a_dense_array():
    grid = two_rooms(9.0)[0].grid
    copy = replace(pickle.loads(pickle.dumps(grid)), resolution=1.0)
    assert np.array_equal(copy.probability, grid.probability, equal_nan=True)
    grid.probability[0, 0] = 1
    assert (grid.occupied[0, 0], copy.occupied[0, 0]) == (True, False)


def test_distances_on_a_rotated_grid():
    grid = OccupancyGrid(np.zeros((50, 50)), 0.1, np.array([1, -3, 0.7]))
    wall = np.array([[1.0, y, -1, 0] for y in np.arange(-1, 1, 0.05)])
    field = build_distance_field(wall, grid)
    x = grid.cell_centres(np.argwhere(field.weight > 0)[:, ::-1])[:, 0]
    assert len(x) > 100
    assert field.distance[field.weight > 0] == pytest.approx((1 - x).clip(-0.4, 0.4), abs=1e-6)


def test_a_wide_sparse_map_is_saved_and_shown_without_a_dense_array(tmp_path):
    maps, _, poses = two_rooms(240.0)
    cells = np.prod(maps.grid.shape)
    assert maps.distance_field  # Its reserved tiles count as allocated, though they stay untouched.
    assert maps.grid.tiles.tiles.size < cells / 100
    tracemalloc.start()
    maps.save(tmp_path)
    section = map_section("", "", maps.grid, maps.line_map, poses)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < cells / 2  # Bytes. The report's image, at half the size, takes half of that.

    png = np.frombuffer(base64.b64decode(section.data["grid"]["image"]), np.uint8)
    rows, columns = np.nonzero(maps.grid.occupied)
    assert (cv2.imdecode(png, cv2.IMREAD_UNCHANGED)[rows // 2, columns // 2] == 0).all()
    assert open_map(tmp_path)[1].tiles.tiles.size < cells / 100


def test_the_message_has_every_cell():
    need("nav_msgs")
    from percept_ros.ros.markers.maps import Header, grid_message

    values = patchy((100, 257))
    grid = OccupancyGrid(values, 0.05, np.zeros(3))
    for trinary, percent in [(True, 100 * values.round()), (False, (100 * values).round())]:
        message = grid_message(Header(), grid, trinary)
        assert (message.info.height, message.info.width) == values.shape
        assert np.array_equal(message.data, np.nan_to_num(percent, nan=-1).ravel())
