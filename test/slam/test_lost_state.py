"""What SLAM says and does when it cannot know where the robot is."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from threading import Event

import numpy as np
import pytest

from percept_ros.geometry.poses import compose
from percept_ros.simulation.buildings import BUILDINGS
from percept_ros.simulation.tour import Tour
from percept_ros.simulation.world import World, outline
from percept_ros.slam import LineSlam
from support.drives import poses_of, readings, worst
from support.rooms import ROOM

APARTMENT = BUILDINGS["apartment"](np.random.default_rng(0))
CORRIDOR = World(outline([(-200, -1), (200, -1), (200, 1), (-200, 1)]))
ALONG_CORRIDOR = np.arange(80)[:, None] * [0.1, 0, 0]


def along(route):
    """Poses every 10 cm along a route, with a turn on the spot at each corner."""
    poses, yaw = [], None
    for start, end in pairwise(route):
        heading = np.arctan2(*(end - start)[::-1])
        if yaw is not None:
            turn = (heading - yaw + np.pi) % (2 * np.pi) - np.pi
            poses += [[*start, yaw + angle] for angle in np.linspace(0, turn, 15)]
        count = int(np.hypot(*(end - start)) / 0.1)
        poses += [[*point, heading] for point in np.linspace(start, end, count)]
        yaw = heading
    return np.array(poses)


def restamped(drive):
    return [(replace(scan, stamp=1000 + k / 10), pose) for k, (scan, pose) in enumerate(drive)]


def blinded(drive, scans):
    return [
        (replace(scan, ranges=scan.ranges * np.nan) if k in scans else scan, pose)
        for k, (scan, pose) in enumerate(drive)
    ]


def states(estimates):
    return np.array([estimate.state for estimate in estimates])


PATH = along(APARTMENT.route)


@pytest.mark.parametrize("backend", ["graph", "ekf"])
@pytest.mark.parametrize("blind_scans", [0, 15])
def test_a_robot_that_was_carried_unseen_is_lost_and_found_again(backend, blind_scans):
    before, after = PATH[: len(PATH) * 2 // 3], PATH[20:120]
    drive = restamped(readings(APARTMENT.world, before, after))
    drive = blinded(drive, range(len(before), len(before) + blind_scans))
    slam = LineSlam(backend=backend)
    estimates = [slam.process(*reading) for reading in drive]
    tracked, truth = states(estimates) == "tracking", np.vstack([before, after])
    assert states(estimates)[len(before)] == "lost"
    assert estimates[len(before)].covariance[0, 0] >= 100
    assert tracked[-30:].all()
    assert worst(poses_of(estimates)[tracked], truth[tracked]) < 0.1
    slam.finish()
    assert max(APARTMENT.world.clearance(p) for p in slam.snapshot().map_set().points) < 0.15


def test_nothing_joins_the_map_while_the_robot_is_in_another_building():
    tour = Tour(1)
    slam = LineSlam()
    drive = restamped(readings(APARTMENT.world, PATH[:150]) + readings(tour.world, tour.poses[:80]))
    for scan, _ in drive[:150]:
        slam.process(scan)
    count = slam.stored_keyframe_count
    estimates = [slam.process(scan) for scan, _ in drive[150:]]
    assert set(states(estimates)) == {"lost"}
    assert set(slam.problems) == {"lost"}
    assert slam.stored_keyframe_count == count
    assert len(slam.trajectory(estimates)) == len(estimates)


def test_a_blind_laser_is_lost_and_odometry_bridges_the_time():
    drive = blinded(readings(APARTMENT.world, PATH[:80]), range(30, 40))
    slam, estimates, problems = LineSlam(), [], set()
    for reading in drive:
        estimates.append(slam.process(*reading))
        problems |= set(slam.problems)
    assert np.flatnonzero(states(estimates) == "lost").tolist() == [*range(30, 40)]
    assert problems == {"blind"}
    assert worst(poses_of(estimates)[40:], PATH[40:80]) < 0.05


def test_in_a_bare_corridor_odometry_rules():
    drive = readings(CORRIDOR, ALONG_CORRIDOR)
    slam = LineSlam(max_range=10)
    for (scan, _), pose in zip(drive, ALONG_CORRIDOR * [1.5, 1, 1], strict=True):
        estimate = slam.process(scan, pose)
        assert not slam.problems
    assert estimate.pose[0] == pytest.approx(1.5 * ALONG_CORRIDOR[-1, 0], abs=0.05)


def test_in_a_bare_corridor_without_odometry_the_covariance_covers_the_error():
    slam = LineSlam(max_range=10)
    for scan, _ in readings(CORRIDOR, ALONG_CORRIDOR):
        estimate = slam.process(scan)
    error = abs(estimate.pose[0] - ALONG_CORRIDOR[-1, 0])
    assert error < 3 * np.sqrt(estimate.covariance[0, 0])
    assert estimate.covariance[1, 1] < 0.05**2
    assert set(slam.problems) == {"unobserved"}


def test_the_covariance_includes_keyframes_that_the_graph_has_not_reached():
    drive = readings(CORRIDOR, ALONG_CORRIDOR)
    direct = LineSlam(max_range=10)
    expected = [direct.process(*reading) for reading in drive][-1].covariance
    with ThreadPoolExecutor(1) as executor:
        release, slam = Event(), LineSlam(executor=executor, max_range=10)
        executor.submit(release.wait, 60)
        lagging = [slam.process(*reading) for reading in drive][-1].covariance
        release.set()
    assert expected[0, 0] == pytest.approx(0.07**2 * 7.9, rel=0.2)  # `odometry_travel_std`
    assert (lagging.diagonal() >= 0.99 * expected.diagonal()).all()


def test_a_mirrored_laser_is_named_and_its_pose_is_not_trusted():
    poses = np.arange(40)[:, None] * [0.01, 0, 0.1]
    slam = LineSlam()
    for scan, odometry in readings(ROOM, poses):
        estimate = slam.process(replace(scan, ranges=np.roll(scan.ranges[::-1], 1)), odometry)
    assert "laser_upside_down:=true" in slam.problems["mounting"]
    assert estimate.covariance[0, 0] >= 100


def test_the_warning_about_a_mounting_gives_the_values_to_set():
    mounting, slam = np.array([0.3, -0.1, 2.0]), LineSlam()
    laser_poses = np.array([compose(pose, mounting) for pose in PATH[:200]])
    for (scan, _), pose in zip(readings(APARTMENT.world, laser_poses), PATH, strict=False):
        slam.process(scan, pose)
    words = slam.problems["mounting"].replace(",", "").split()
    values = [float(word.split(":=")[1]) for word in words if ":=" in word]
    assert values == pytest.approx(mounting, abs=0.03)
