from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Event

import numpy as np
import pytest

from percept_ros import InputError, Odometry, Scan
from percept_ros.geometry.poses import between, compose
from percept_ros.geometry.transforms import Mounting
from percept_ros.simulation.drive import SlipperyTour
from percept_ros.simulation.tour import Tour
from percept_ros.slam import LineSlam, SlamState
from percept_ros.slam.graph.pose_graph import CAMERA_LOOP, LASER_LOOP, TRACKED, PoseGraph
from percept_ros.slam.time_jumps import TimeJumpDetector
from support import ROOT
from support.drives import poses_of, readings, worst
from support.rooms import ROOM

TOUR = Tour(1)
POSES = TOUR.poses[::2]
LAP = len(TOUR.poses) / 14  # s


@pytest.fixture(scope="module")
def lap():
    return readings(TOUR.world, POSES)


@pytest.fixture(scope="module")
def slippery():
    stream = [m for m in SlipperyTour(1).measurements() if isinstance(m, Scan | Odometry)]
    return [(s, [o.x, o.y, o.yaw]) for o, s in zip(stream[::2], stream[1::2], strict=True)]


def run_slam(slam, scans):
    estimates = [slam.process(*reading) for reading in scans]
    slam.finish()
    return slam.trajectory(estimates)


@pytest.mark.parametrize(
    "values", [{}, {"registration": "lines"}, {"registration": "ndt"}, {"backend": "ekf"}], ids=str
)
def test_every_method_follows_the_robot(lap, values):
    assert worst(run_slam(LineSlam(**values), lap[:90]), POSES[:90]) < 0.03


@pytest.mark.parametrize("backend", ["graph", "ekf"])
def test_without_odometry(lap, backend):
    slam = LineSlam(backend=backend, initial_pose=POSES[0])
    assert worst(run_slam(slam, [(scan,) for scan, _ in lap[:90]]), POSES[:90]) < 0.03


@pytest.mark.parametrize("mounting", [Mounting(-0.3, 0.1, np.pi), Mounting(0.2, 0, 0.5, True)])
def test_a_laser_that_faces_backwards_or_hangs_upside_down(mounting):
    poses = POSES[30:70]
    scans = [
        s for s, _ in readings(TOUR.world, np.array([compose(p, mounting[:3]) for p in poses]))
    ]
    if mounting.upside_down:
        scans = [replace(scan, ranges=np.roll(scan.ranges[::-1], 1)) for scan in scans]
    slam = LineSlam()
    assert worst(run_slam(slam, zip(scans, poses, [mounting] * 40, strict=True)), poses) < 0.02
    lines = slam.snapshot().map_set().line_map.segments
    assert np.median([TOUR.world.clearance(end) for end in lines[:, 5:7]]) < 0.01


@pytest.fixture(scope="module")
def drifting(lap):
    """The lap with a blind stretch, in which the odometry gains an error of about a metre."""
    result, pose = [], POSES[0]
    for k, (scan, _) in enumerate(lap):
        blind = 60 < k < 105
        pose = compose(
            pose, between(POSES[max(k - 1, 0)], POSES[k]) + np.array([0.03, 0, 0.004]) * blind
        )
        result.append((replace(scan, ranges=scan.ranges * np.nan) if blind else scan, pose))
    return result


def test_the_laser_closes_a_loop_that_has_drifted(drifting):
    slam = LineSlam()
    assert worst(run_slam(slam, drifting)[110:], POSES[110:]) < 0.03
    assert LASER_LOOP in slam.snapshot().edges["kind"]
    assert worst(run_slam(LineSlam(loop_radius=0), drifting)[110:], POSES[110:]) > 0.5


def test_a_true_closure_corrects_the_map_and_false_ones_are_rejected(drifting):
    slam = LineSlam(loop_radius=0)
    estimates = [slam.process(*reading) for reading in drifting]
    before, stamps = slam.snapshot(), [estimate.stamp for estimate in estimates]
    lap_scans = next(k for k in range(100, len(POSES)) if worst(POSES[k], POSES[0]) < 0.2)
    assert worst(slam.trajectory(estimates), POSES) > 0.5
    for k in range(10, 60, 10):  # The building looks the same half a lap later.
        slam.add_closure(stamps[k + lap_scans // 2], stamps[k])
    assert np.array_equal(slam.snapshot().poses, before.poses)
    slam.add_closure(stamps[lap_scans + 10], stamps[10])
    slam.finish()
    assert worst(slam.trajectory(estimates)[110:], POSES[110:]) < 0.03
    assert CAMERA_LOOP in slam.snapshot().edges["kind"]


def test_after_a_blind_slip_it_stays_lost_where_the_building_only_looks_alike(slippery):
    slam, estimates = LineSlam(), []
    for scan, odometry in slippery:
        estimates.append(slam.process(scan, odometry))
        slam.add_closure(scan.stamp, scan.stamp - LAP / 2)
    tracked = np.array([estimate.state == "tracking" for estimate in estimates])
    assert not tracked[130:350].any()
    assert tracked[-1]
    assert worst(poses_of(estimates)[tracked], TOUR.poses[tracked]) < 0.1
    assert worst(slam.trajectory(estimates)[210:], TOUR.poses[210:]) < 0.03


def test_a_camera_closure_ends_a_loss_sooner(slippery):
    def lost_scans(with_camera):
        slam, count = LineSlam(), 0
        for scan, odometry in slippery:
            count += slam.process(scan, odometry).state == "lost"
            if with_camera and scan.stamp > 1000 + LAP:
                slam.add_closure(scan.stamp, scan.stamp - LAP)
        return count

    assert lost_scans(with_camera=True) < lost_scans(with_camera=False)


@pytest.mark.parametrize("backend", ["graph", "ekf"])
def test_the_map_stops_growing_in_a_known_place(backend):
    angles = np.arange(400) * 0.25
    poses = np.column_stack(
        [1 + 1.2 * np.cos(angles), 0.7 + 1.2 * np.sin(angles), angles + np.pi / 2]
    )
    slam = LineSlam(backend=backend)
    assert worst(run_slam(slam, readings(ROOM, poses)), poses) < 0.02
    assert (slam.stored_keyframe_count < 60, len(slam.keyframe_trajectory()[0])) == (True, 200)


def test_tracking_survives_dropped_scans_and_gaps_in_odometry(lap):
    kept = [*range(20), *range(55, 70)]
    scans = [(lap[k][0], None if k in (8, 9, 19) else POSES[k]) for k in kept]
    assert worst(run_slam(LineSlam(), scans), POSES[kept]) < 0.03


def test_a_backlog_in_the_mapper_does_not_block_tracking(lap):
    with ThreadPoolExecutor(1) as executor:
        release, slam = Event(), LineSlam(executor=executor)
        blocker = executor.submit(release.wait, 60)
        for _ in range(600):
            slam.add_closure(1001, 1000)
        estimates = [slam.process(*reading) for reading in lap[:30]]
        assert not blocker.done()
        release.set()
        assert worst(slam.trajectory(estimates), POSES[:30]) < 0.03


def test_the_robust_loss_suppresses_a_false_edge():
    graph, step = PoseGraph(), np.array([1.0, 0, 0.3])
    true = [np.zeros(3)]
    for k in range(20):
        graph.add_pose(true[-1] + 0.05 * bool(k))
        true.append(compose(true[-1], step))
    for k in range(19):
        graph.add_edge(k, k + 1, step, 1e4 * np.eye(3), TRACKED)
    graph.add_edge(2, 12, np.zeros(3), 1e4 * np.eye(3), LASER_LOOP)
    graph.optimise(20, tolerance=1e-6)
    assert worst(graph.poses, np.array(true[:20])) < 0.05


def test_a_blocked_mapper_delays_no_pose_and_gives_the_same_trajectory(lap):
    with ThreadPoolExecutor(1) as executor:
        release, slam = Event(), LineSlam(executor=executor)
        executor.submit(release.wait, 60)
        estimates = [slam.process(*reading) for reading in lap[:80]]
        assert slam.revision == 0
        release.set()
        slam.finish()
        assert worst(poses_of(estimates), POSES[:80]) < 0.03
        assert np.array_equal(slam.trajectory(estimates), run_slam(LineSlam(), lap[:80]))


@pytest.mark.parametrize("backend", ["graph", "ekf"])
def test_mapping_resumes_from_a_saved_state(lap, backend, tmp_path):
    first = LineSlam(backend=backend)
    run_slam(first, lap[:100])
    first.snapshot().save(tmp_path)
    second = LineSlam(backend=backend, resume=str(tmp_path))
    offset_readings = [(scan, compose([5, 5, 1], odometry)) for scan, odometry in lap[60:150]]
    assert worst(run_slam(second, offset_readings), POSES[60:150]) < 0.03
    assert len(second.snapshot().views) > len(first.snapshot().views) + 30


def test_a_state_of_format_1_loads_without_loss():
    state = SlamState.load(ROOT / "test/slam/state_format_1.npz")
    assert (len(state.views), len(state.edges)) == (5, 12)
    assert worst(state.poses[0], POSES[0]) < 1e-9
    assert max(TOUR.world.clearance(point) for point in state.map_set().points) < 0.06


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 2"),
        ({"poses": np.full((5, 3), np.nan)}, "not finite"),
        ({"counts": np.ones((5, 4), int)}, "damaged"),
        ({"poses": np.array([print], object)}, "cannot be read"),
    ],
)
def test_a_damaged_state_is_refused(change, cause, tmp_path):
    with np.load(ROOT / "test/slam/state_format_1.npz") as state:
        np.savez(tmp_path / "state.npz", **{**state, **change})
    with pytest.raises(InputError, match=cause):
        SlamState.load(tmp_path / "state.npz")


def test_a_restart_is_distinguished_from_clock_glitches():
    detector, here, there = TimeJumpDetector(), np.zeros(3), np.array([5.0, 0, 0])
    for stamp in (100, 99.2, 101, 1e9, 102, 0, 103, 50):  # Jitter, glitches, and a clock set back.
        assert not detector.is_restart(stamp, here)
    with pytest.raises(InputError, match="goes back"):
        detector.is_restart(10, there)
    assert not detector.is_restart(51, here)
    with pytest.raises(InputError, match="goes back"):
        detector.is_restart(10, there)
    assert detector.is_restart(10.1, there)
    assert not detector.is_restart(10.2, there)
