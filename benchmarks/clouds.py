"""Measures lines and maps from simulated 3D sensors, and the time to cut a cloud to a scan.

Usage: python benchmarks/clouds.py. It prints the figures of docs/clouds.md.
"""

import timeit
from dataclasses import replace
from functools import partial

import numpy as np

from percept_ros.evaluation.filters import default_noise
from percept_ros.evaluation.lines import LineScore
from percept_ros.evaluation.trajectories import pose_errors
from percept_ros.geometry.poses import compose, invert
from percept_ros.geometry.slicing import slice_cloud
from percept_ros.lines import LineExtractor
from percept_ros.node_parameters.common import LaserInputParameters
from percept_ros.simulation.drive import drive
from percept_ros.simulation.floor_plans import office
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.range_sensors import RIGS, RangeSensor
from percept_ros.simulation.tour import Tour
from percept_ros.slam import LineSlam

HEIGHTS = LaserInputParameters().heights
OFFICES = 200


def line_score(sensor: RangeSensor, mounting: np.ndarray) -> LineScore:
    """Scores the lines in the levelled frame, as seen from above, over one cloud in each office."""
    score, rng = LineScore(at_segment=True), np.random.default_rng(0)
    for seed in range(OFFICES):
        world, pose = office(seed)
        base = compose(pose, invert(np.array([*mounting[:2, 3], 0])))
        scan = slice_cloud(sensor.cloud(world, base, mounting, rng), mounting, *HEIGHTS)
        assert scan.mounting
        if scan.mounting.upside_down:
            scan = replace(scan, angle_min=-scan.angle_min, angle_increment=-scan.angle_increment)
        levelled = compose(base, np.array(scan.mounting[:3]))
        score.add(LineExtractor().extract(scan), world, levelled, Laser())
    return score


def mapping_errors(sensor: RangeSensor, mounting: np.ndarray) -> tuple[float, float]:
    """The largest errors (m, rad) of a tour of 1.2 laps, whose first pose is given."""
    tour, rng = Tour(seed=1, laps=1.2), np.random.default_rng(0)
    slam, estimates = LineSlam(initial_pose=tour.poses[0]), []
    readings = drive(tour.world, tour.poses, default_noise, seed=0)
    for pose, (planar, odometry) in zip(tour.poses, readings, strict=True):
        cloud = sensor.cloud(tour.world, pose, mounting, rng, planar.stamp)
        scan = slice_cloud(cloud, mounting, *HEIGHTS)
        estimates.append(slam.process(scan, odometry, scan.mounting))
    slam.finish()
    errors = pose_errors(slam.trajectory(estimates), tour.poses)
    return np.hypot(*errors[:, :2].T).max(), np.abs(errors[:, 2]).max()


def main() -> None:
    """Prints the times, and then a row for each sensor."""
    world, pose = office(0)
    for sensor, rig in (
        (RangeSensor.lidar(16, 1800), "tilted lidar"),
        (RangeSensor.lidar(64, 1600), "tilted lidar"),
        (RangeSensor.depth_camera(640, 480), "depth camera"),
    ):
        mounting = RIGS[rig][1]
        cloud = sensor.cloud(world, pose, mounting, np.random.default_rng(0))
        times = timeit.repeat(partial(slice_cloud, cloud, mounting, *HEIGHTS), number=1, repeat=50)
        print(f"{rig}, {len(cloud.points)} points: {1000 * np.median(times):.1f} ms")
    print("| sensor | lines | false | inside the 95% ellipse | largest error of the path |")
    for rig, (sensor, mounting) in RIGS.items():
        score = line_score(sensor, mounting)
        position, yaw = mapping_errors(sensor, mounting)
        print(
            f"| {rig} | {score.lines:,} | {score.false_fraction:.1%} | {score.consistency:.1%} | "
            f"{100 * position:.1f} cm, {np.degrees(yaw):.2f}° |",
            flush=True,
        )


if __name__ == "__main__":
    main()
