"""The SLAM back end on keyframes with known truth: loop closures and covariances."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from percept_ros.cli import main
from percept_ros.evaluation.trajectories import nees, pose_errors
from percept_ros.geometry.poses import between, compose
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.tour import Tour
from percept_ros.simulation.world import World, box
from percept_ros.slam import SlamParameters, SlamState
from percept_ros.slam.graph.closure_timing import ClosureTiming
from percept_ros.slam.graph.mapper import Mapper
from percept_ros.slam.graph.pose_graph import CAMERA_LOOP, LASER_LOOP
from percept_ros.slam.kernels.icp import compute_inlier_ratio
from percept_ros.slam.kernels.kd_tree import SurfelTree
from percept_ros.slam.preprocessing import ScanPreprocessor
from percept_ros.slam.registration.submaps import build_submap, match_submaps
from percept_ros.slam.tracker import Keyframe
from support.drives import worst

STEP_STD = np.array([0.005, 0.005, 0.002])
BLIND_STEP_STD = np.array([0.045, 0.045, 0.035])
MAX_NEES = 21  # The 99.99% quantile of chi-squared with 3 degrees of freedom.


def scans_along(worlds, poses, laser=None):
    """A processed scan at each pose, in its own one of `worlds`, at one-second intervals."""
    rng, laser, preprocessor = np.random.default_rng(0), laser or Laser(360), ScanPreprocessor()
    pairs = enumerate(zip(worlds, poses, strict=True))
    return [preprocessor.process(laser.scan(world, pose, rng, k)) for k, (world, pose) in pairs]


@cache
def tour(seed, laps):
    """The scans and true poses of a tour of the building, every 0.4 m."""
    drive = Tour(seed, laps)
    poses = drive.poses[::4]
    return scans_along([drive.world] * len(poses), poses), poses


def keyframes(scans, poses, blind=(), stds=STEP_STD):
    """Keyframes whose steps have the noise that they claim. The `blind` ones have empty scans."""
    rng, result = np.random.default_rng(1), []
    for k, scan in enumerate(scans):
        std = BLIND_STEP_STD if k in blind or k - 1 in blind else stds
        if k in blind:
            scan = replace(scan, surfels=np.empty((0, 4)), ranges=scan.ranges * np.nan)
        step = between(poses[max(k - 1, 0)], poses[k]) + rng.normal(0, std)
        result.append(Keyframe(scan, step, np.diag(std**2)))
    return result


def run(frames, poses, skip_registration=False, **values):
    """Returns the mapper, and the NEES of `latest_estimate` after each keyframe but the first."""
    mapper, scores = Mapper(SlamParameters().updated(values)), []
    mapper.skip_registration = skip_registration
    mapper.add_node(frames[0].view, poses[0], np.zeros((3, 3)))
    for frame, true in zip(frames[1:], poses[1:], strict=True):
        mapper.add_keyframe(frame)
        pose, covariance = mapper.latest_estimate
        scores.append(nees(pose_errors(pose, true), covariance))
    return mapper, np.array(scores)


def final_nees(mapper, poses):
    mapper.finish()
    errors = pose_errors(mapper.trajectory.poses(mapper.graph.poses), poses)
    return nees(errors[1:], mapper.keyframe_covariances()[1:])


def position_stds(mapper):
    covariances = mapper.keyframe_covariances()
    return np.sqrt(covariances[:, 0, 0] + covariances[:, 1, 1])


@pytest.mark.parametrize("skip_registration", [False, True])
def test_no_covariance_is_too_small_with_or_without_a_node(skip_registration):
    scans, poses = tour(0, 3)
    mapper, online = run(keyframes(scans, poses), poses, skip_registration, max_visits=1)
    assert skip_registration or len(mapper.scans) < len(poses) / 2
    assert max(online.max(), final_nees(mapper, poses).max()) < MAX_NEES
    assert mapper.keyframe_covariances()[-1] == pytest.approx(mapper.latest_estimate[1])


def test_a_keyframe_without_a_node_keeps_its_uncertainty_along_a_corridor():
    # The robot maps the corridor with exact steps, and drives along it again with poor ones.
    out = np.column_stack([np.arange(30) * 0.4, np.zeros((30, 2))])
    poses = np.vstack([out, out[-2::-1], out[1:]])
    scans = scans_along([World(box(0, 0, 200, 2.4))] * len(poses), poses, Laser(360, range_max=8))
    good, poor = (keyframes(scans, poses, stds=np.array([x, 0.002, 0.001])) for x in (0.002, 0.04))
    mapper, online = run(good[:59] + poor[59:], poses, max_visits=1)
    assert len(mapper.scans) < 45
    assert position_stds(mapper)[-1] > 0.04 * 29**0.5
    assert online.max() < MAX_NEES


@pytest.mark.parametrize("seed", range(2))
def test_a_loop_over_a_blind_stretch_lowers_the_covariances_before_it_too(seed):
    scans, poses = tour(seed, 1.5)
    frames = keyframes(scans, poses, blind=range(30, 48))
    before, _ = run(frames[:65], poses[:65])
    mapper, online = run(frames, poses)
    assert LASER_LOOP in mapper.graph.edges["kind"]
    assert position_stds(mapper)[55] < 0.1 < 0.8 < position_stds(before)[55]
    assert position_stds(mapper)[39] > 0.2  # The second lap cannot tell where the first one went.
    assert max(online.max(), final_nees(mapper, poses).max()) < MAX_NEES


def street_visits(seed, changed_walls=()):
    """Two passes along a street, with a laser that strikes the ground elsewhere in most scans.

    The second pass also has the `changed_walls`. Returns the scans and poses, 31 of each pass.
    """
    rng = np.random.default_rng(seed)
    houses = [box(x, y + rng.uniform(-2, 2), 7, 6) for x in (-8, 3, 15, 26) for y in (-14, 14)]
    poses = np.array([(0.4 * k, y, 0) for y in (0, 1) for k in range(31)])
    worlds = []
    for k, pose in enumerate(poses):
        # A tilted scan plane meets the ground along a line, whose distance depends on the tilt.
        side = rng.choice([-1, 1]) * rng.uniform(4, 9)
        ground = [[pose[:2] + np.array([x, side + rng.uniform(-1, 1)]) for x in (-6, 6)]]
        extra = [ground] * (k % 3 > 0) + [*changed_walls] * (k > 30)
        worlds.append(World(np.concatenate([*houses, *extra])))
    return scans_along(worlds, poses, Laser(360, range_max=40)), poses


@pytest.mark.parametrize("seed", range(3))
def test_ground_hits_do_not_refute_a_loop_and_solid_walls_do(seed):
    def match(scans, poses):
        guess = compose(between(poses[15], poses[50]), np.array([2.0, -3, 0.1]))
        return match_submaps(scans, poses, 15, 50, guess, 5, 0.3)

    scans, poses = street_visits(seed)
    assert worst(match(scans, poses).pose, between(poses[15], poses[50])) < 0.03
    assert match(*street_visits(seed, [box(6, 3.5, 6, 1)])) is None


@pytest.mark.parametrize("seed", range(4))
def test_the_far_side_of_a_symmetric_building_is_no_loop(seed):
    scans, poses = tour(seed, 1.5)
    half_lap = round(len(poses) / 3)
    for old in range(0, half_lap, 4):
        assert match_submaps(scans, poses, old, old + half_lap, np.zeros(3), 2, 0.3) is None


@pytest.mark.parametrize(("shift", "is_used"), [(0.4, True), (30, False)])
def test_a_camera_closure_needs_a_keyframe_near_its_stamp(shift, is_used):
    scans, poses = tour(0, 1.5)
    lap = round(len(poses) / 1.5)
    frames = keyframes(scans, poses, blind=range(30, 48))[: lap + 20]
    mapper, _ = run(frames, poses[: lap + 20], loop_radius=0)
    mapper.add_camera_closure(lap + 19 + shift, 19)
    mapper.add_camera_closure(lap + 2, -shift)
    assert (CAMERA_LOOP in mapper.graph.edges["kind"]) == is_used


def test_a_stamp_belongs_to_the_keyframe_at_which_the_robot_stood():
    timing = ClosureTiming()
    # The robot stands for five minutes at keyframe 8. Later there are no scans for a minute.
    for keyframe, start, stop in [(7, 100, 101), (8, 101, 400), (9, 400, 410), (9, 470, 480)]:
        for stamp in np.arange(start, stop, 0.125):
            assert timing.add_scan(stamp, keyframe) == []
    assert timing.add_closure(475, 399) == [(400, 101)]
    assert timing.add_closure(410.5, 99.5) == [(400, 100)]
    assert timing.add_closure(475, 440) == timing.add_closure(440, 200) == []
    assert timing.add_closure(475, 20) == [(400, 20)]  # It may be a saved keyframe's.


def test_a_closure_that_is_ahead_of_the_scans_waits_for_them():
    timing = ClosureTiming()
    assert timing.add_closure(20, 3) == timing.add_closure(1e9, 3) == []
    closures = [closure for k in range(40) for closure in timing.add_scan(k, k)]
    assert closures == [(20, 3)]


def test_the_outdoor_loop_at_almeria_closes(data, tmp_path):
    log = data / "laser/carmen/almeria.clf.bz2"
    assert main(["slam", str(log), "--out", str(tmp_path), "-p", "laser_x:=2.0"]) == 0
    state = SlamState.load(tmp_path)
    loops = state.loop_edges
    assert (loops["second"] - loops["first"] > 0.8 * len(state.poses)).sum() >= 3
    # The last scan lies on the walls that the first tenth of the drive saw.
    start = build_submap(state.views, state.poses, 0, range(len(state.poses) // 10))
    last_pose = between(state.poses[0], state.poses[-1])
    assert compute_inlier_ratio(SurfelTree(start), state.views[-1].surfels, last_pose) > 0.5
