"""Scans that are cut from clouds, against the simulated walls and the scans they came from."""

from dataclasses import replace

import numpy as np
import pytest

from percept_ros import Cloud, InputError, Odometry
from percept_ros.conversions.laser_input import planar_scan
from percept_ros.conversions.mounted_extractor import MountedExtractor
from percept_ros.evaluation.lines import LineScore
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.geometry.poses import compose, invert
from percept_ros.geometry.slicing import slice_cloud
from percept_ros.geometry.transforms import planar_pose
from percept_ros.lines import LineExtractor, LineParameters
from percept_ros.node_parameters.common import LaserInputParameters
from percept_ros.simulation.floor_plans import office
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.range_sensors import RIGS, RangeSensor, mounted
from percept_ros.simulation.world import World, box
from support.range_sensors import mounting_transform, planar_cloud, swept_cloud
from support.rooms import ROOM, are_walls
from support.sweeps import base_pose, moving_scan, walls_at

HEIGHTS = LaserInputParameters().heights
ORIGIN = np.zeros(3)
# Its walls are beyond the range of every sensor.
HALL = World(box(0, 0, 200, 200))


def source_with(frame_id, mounting):
    source = OdometrySource()
    source.add_transforms([mounting_transform(frame_id, mounting)], static=True)
    return source


def lines_of(cloud, source):
    """The lines and their frame, as the node and the job compute them."""
    extractor = MountedExtractor(LineParameters(), source)
    scan = planar_scan(cloud, source, HEIGHTS, pytest.fail)
    return extractor.in_result_frame(scan, extractor.extract(scan, 0))


@pytest.mark.parametrize("rig", RIGS)
def test_lines_are_true_in_their_frame_and_have_honest_covariances(rig):
    sensor, mounting = RIGS[rig]
    source, rng = source_with(sensor.frame_id, mounting), np.random.default_rng(0)
    is_camera, tilted = "camera" in rig, "camera" in rig or "tilted" in rig
    heading = np.array([*mounting[:2, 3], 0]) if is_camera else planar_pose(mounting)
    score, precise = LineScore(at_segment=True), LineScore(at_segment=True)
    for seed in range(120 if is_camera else 60):
        world, pose = office(seed)
        base = compose(pose, invert(heading))
        lines, frame = lines_of(sensor.cloud(world, base, mounting, rng), source)
        assert frame == ("base_link" if tilted else sensor.frame_id)
        assert (lines["r"] >= 0).all()
        if rig == "upside-down lidar":  # Its own frame is mirrored when seen from above.
            for column in "alpha", "cov_alpha_r", "y0", "y1":
                lines[column] *= -1
        view = Laser(160, -0.7, 1.4, range_max=7) if is_camera else Laser()
        score.add(lines, world, base if tilted else pose, view)
        # A line counts as false if it is 3 degrees off, which an uncertain one may honestly be.
        certain = lines[lines["var_alpha"] < np.radians(3) ** 2]
        precise.add(certain, world, base if tilted else pose, view)
    assert 0.92 <= score.consistency <= 0.98
    assert abs(np.median(np.array(score.errors)[:, 1])) < 1e-3
    assert precise.false_fraction < 0.02
    assert score.recall > 0.85


@pytest.mark.parametrize("with_tf", [True, False])
@pytest.mark.parametrize("rig", RIGS)
def test_floor_and_ceiling_are_no_walls(rig, with_tf):
    sensor, mounting = RIGS[rig]
    cloud = sensor.cloud(HALL, ORIGIN, mounting, np.random.default_rng(0))
    assert np.isfinite(cloud.points[:, 0]).sum() > 1000
    # Even a band that includes both.
    assert not slice_cloud(cloud, mounting if with_tf else None, -5, 5).returned.any()


def test_a_floor_without_noise_is_no_planar_laser():
    sensor = replace(RangeSensor.lidar(), range_std=0, range_max=5)
    cloud = sensor.cloud(HALL, ORIGIN, mounted((0, 0, 0.2)), np.random.default_rng(0))
    assert np.nanmax(cloud.points[:, 2]) == pytest.approx(-0.2)
    assert not slice_cloud(cloud, None, *HEIGHTS).returned.any()


@pytest.mark.parametrize(("rig", "height"), [("level lidar", 0.2), ("depth camera", 0.3)])
def test_without_tf_a_level_sensor_gives_the_walls(rig, height):
    sensor, warnings = RIGS[rig][0], []
    mounting = mounted((0, 0, height), optical="camera" in rig)
    cloud = sensor.cloud(ROOM, ORIGIN, mounting, np.random.default_rng(0))
    scan = planar_scan(cloud, OdometrySource(), HEIGHTS, warnings.append)
    true_ranges, _ = ROOM.cast(ORIGIN[:2], scan.angles)
    assert scan.returned.sum() > 150
    assert np.nanquantile(np.abs(scan.ranges - true_ranges), 0.95) < 0.05
    assert "assumed to be level" in warnings[0]


def test_a_large_depth_image_gives_a_beam_for_every_direction():
    mounting = RIGS["depth camera"][1]
    sensor = replace(RangeSensor.depth_camera(640, 480), range_std=0, range_std_growth=0)
    scan = slice_cloud(
        sensor.cloud(ROOM, ORIGIN, mounting, np.random.default_rng(0)), mounting, *HEIGHTS
    )
    errors = scan.ranges - ROOM.cast(mounting[:2, 3], scan.angles)[0]
    assert scan.returned[np.abs(scan.angles) < np.radians(43)].all()
    assert np.nanquantile(np.abs(errors), 0.99) < 1e-3


def test_the_band_selects_the_nearest_surface_in_it():
    y, z = np.mgrid[-0.5:0.5:0.002, 0:2.4:0.02].reshape(2, -1)
    x = np.select([z < 0.6, z < 2], [1.0, 3.0], 0.5)  # A low box, the wall, and a lintel.
    x[(z > 1) & (z < 1.3)] = 0.1  # The sensor's own bracket.
    cloud = Cloud(np.column_stack([x, x * y, z]))
    for band, distance in (HEIGHTS, 1), ((0.7, 1.8), 3), ((0.7, 2.4), 0.5):
        points = slice_cloud(cloud, np.eye(4), *band).points()
        assert points[:, 0] == pytest.approx(np.full(len(points), distance), abs=1e-3)
        assert len(points) > 200


@pytest.mark.parametrize(("keep_missing", "dtype"), [(False, np.float32), (True, np.float64)])
@pytest.mark.parametrize(
    "laser",
    [Laser(360), Laser(1081, -2.356, 4.717), Laser(500, 0.3, -2 * np.pi), Laser(181, -1.57, 3.159)],
)
def test_a_planar_cloud_gives_the_points_and_lines_of_its_scan(laser, keep_missing, dtype):
    rng, same, total = np.random.default_rng(0), 0, 0
    for seed in range(20):
        scan = laser.scan(*office(seed), rng)
        scan.ranges[rng.random(laser.beams) < 0.2] = np.inf
        cloud = planar_cloud(scan, keep_missing, dtype)
        shuffled = replace(cloud, points=rng.permutation(cloud.points))
        result = slice_cloud(shuffled, mounted((0, 0, 0.05)), *HEIGHTS)
        points, expected = (np.sort(s.points(), axis=0) for s in (result, scan))
        assert points == pytest.approx(expected, abs=1e-3)
        found = LineExtractor().extract(result)
        for line in LineExtractor().extract(scan):
            differences = np.hypot(found["alpha"] - line["alpha"], found["r"] - line["r"])
            same += differences.min() < np.sqrt(line["var_alpha"] + line["var_r"]) / 2
            total += 1
    assert same > 0.9 * total


def test_a_scan_that_was_moved_to_the_base_frame_gives_the_walls():
    laser_pose = np.array([0.3, 0.1, 0.0])
    cloud = planar_cloud(Laser().scan(ROOM, laser_pose, np.random.default_rng(0)))
    moved = Cloud(cloud.points + np.array([0.3, 0.1, 0.05]), frame_id="base_link")
    assert are_walls(lines_of(moved, OdometrySource())[0], ROOM.lines_from(ORIGIN))


def test_a_tilted_planar_laser_loses_the_floor():
    mounting = mounted((0, 0, 0.3), pitch=10)
    rays = RangeSensor.lidar(1, 720, spread=0)
    scan = slice_cloud(
        rays.cloud(ROOM, ORIGIN, mounting, np.random.default_rng(0)), mounting, *HEIGHTS
    )
    true_ranges, _ = ROOM.cast(ORIGIN[:2], scan.angles)
    assert scan.returned.sum() > 300
    assert np.nanmax(np.abs(scan.ranges - true_ranges)) < 0.07


def with_odometry(source):
    for stamp in np.arange(0.7, 1.3, 0.01):
        source.add_odometry(Odometry(*base_pose(stamp), stamp))
    return source


@pytest.mark.parametrize(("start", "stamp"), [(0, 1), (-0.1, 1), (-0.05, 0.95)])
@pytest.mark.parametrize("rig", ["tilted lidar", "tilted upside-down lidar"])
def test_the_times_of_the_points_undo_the_sweep(rig, start, stamp):
    sensor, mounting = RIGS[rig]
    source = with_odometry(source_with(sensor.frame_id, mounting))
    cloud = swept_cloud(sensor, ROOM, base_pose, mounting, 1.0, start)
    lines, _ = lines_of(cloud, source)
    assert lines["stamp"] == pytest.approx(stamp, abs=1e-3)
    assert are_walls(lines, walls_at(stamp))
    assert not are_walls(lines_of(replace(cloud, times=None), source)[0], walls_at(stamp))


def test_a_planar_cloud_keeps_the_timing_of_its_scan():
    scan = moving_scan(1.0)
    scan.ranges[:20] = scan.ranges[100:500] = np.inf
    result = slice_cloud(planar_cloud(scan), None, *HEIGHTS)
    assert result.stamp == 1
    assert result.time_increment == pytest.approx(scan.time_increment)
    assert np.nan_to_num(result.ranges, nan=np.inf) == pytest.approx(scan.ranges, abs=1e-4)


def test_times_that_are_no_rotation_are_ignored():
    sensor, mounting = RIGS["level lidar"]
    rng = np.random.default_rng(0)
    cloud = sensor.cloud(ROOM, ORIGIN, mounting, rng)
    for times in np.zeros(len(cloud.points)), rng.uniform(0, 0.1, len(cloud.points)):
        scan = slice_cloud(replace(cloud, times=times), mounting, *HEIGHTS)
        assert (scan.time_increment, scan.returned.sum()) == (0, 900)


@pytest.mark.parametrize("value", [np.nan, np.inf, 0, 3e38])
@pytest.mark.parametrize("count", [0, 1, 50])
def test_a_cloud_without_returns_gives_an_empty_scan_and_a_warning(count, value):
    cloud, warnings = Cloud(np.full((count, 3), value, np.float32), frame_id="base_link"), []
    assert not planar_scan(cloud, OdometrySource(), HEIGHTS, warnings.append).returned.any()
    assert "no upright surface from 0.15 to 1.8 m" in warnings[0]


def test_a_cloud_in_a_world_frame_is_refused():
    with pytest.raises(InputError, match="publish it in the sensor's frame"):
        planar_scan(Cloud(np.ones((9, 3)), frame_id="odom"), OdometrySource(), HEIGHTS, print)
