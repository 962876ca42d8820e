"""`LineLocalizer` with faulty input, in places that look alike, and with a second thread."""

from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pytest

from percept_ros.evaluation.faulty_drives import score_localization
from percept_ros.maps.lines.line_map import LineMap
from percept_ros.simulation.faulty_drive import FaultyDrive
from percept_ros.simulation.tour import Tour
from percept_ros.simulation.world import World
from percept_ros.slam import LineLocalizer
from support.drives import poses_of, readings, worst

TOUR = Tour(0)
MAP = LineMap.from_walls(TOUR.world.walls)
BARE_RING = World(TOUR.world.walls[:8])  # With no cabinets, each place has a twin.


class ManualExecutor(Executor):
    """Begins each task at once, and finishes it only when the test says so."""

    def __init__(self):
        self.tasks = []

    def submit(self, function):
        future = Future()
        future.set_running_or_notify_cancel()
        self.tasks.append((future, function))
        return future

    def finish(self):
        future, function = self.tasks.pop(0)
        future.set_result(function())


def run(localizer, drive):
    return [localizer.process(*reading) for reading in drive]


def assert_right_while_tracking(estimates, true):
    tracked = [estimate.state == "tracking" for estimate in estimates]
    assert tracked[-1]
    assert worst(poses_of(estimates)[tracked], true[tracked]) < 0.05


@pytest.mark.parametrize(
    ("building", "faults", "kinds"),
    [
        ("apartment", (), set()),
        ("apartment", ("fixed odometry", "gap"), {"odometry stands", "gap"}),
        ("apartment", ("crowd", "odometry reset"), {"moving objects", "odometry jumps"}),
        ("warehouse", ("unknown mounting", "own body"), {"mounting", "body"}),
        ("corridors", ("wheel slip", "glass"), {"odometry slips"}),
    ],
)
def test_a_faulty_drive_is_never_confidently_wrong(building, faults, kinds):
    drive = FaultyDrive(3, speed=0.9, mounting=(0.1, 0, np.pi), building=building, faults=faults)
    score = score_localization(drive, has_initial_pose=bool(faults))
    assert (score.confidently_wrong, score.final_error < 0.1) == (0, True)
    assert kinds <= score.problems
    assert faults or not score.problems - {"searching"}


@pytest.mark.parametrize("has_odometry", [True, False])
@pytest.mark.parametrize("carried_to", [100, 170, 255])
def test_a_kidnapped_robot_is_lost_until_it_is_found(carried_to, has_odometry):
    before, after = TOUR.poses[:20], TOUR.poses[carried_to:][:60]
    drive = [(s, o if has_odometry else None) for s, o in readings(TOUR.world, before, after)]
    estimates = run(LineLocalizer(MAP, initial_pose=before[0]), drive)
    assert_right_while_tracking(estimates, np.vstack([before, after]))


def test_twin_places_are_told_apart_only_by_an_initial_pose():
    poses, localizer = TOUR.poses[:60], LineLocalizer(LineMap.from_walls(BARE_RING.walls))
    drive = readings(BARE_RING, poses)
    estimates = run(localizer, drive[:40])
    assert {(e.state, e.covariance[0, 0] > 1) for e in estimates} == {("searching", True)}
    assert "several places" in localizer.problems["searching"]
    localizer.set_pose(poses[40] + 0.3)
    assert worst(poses_of(run(localizer, drive[40:])), poses[40:]) < 0.03
    assert not localizer.problems


def test_a_robot_that_is_carried_to_one_of_two_twins_stays_lost():
    before, after = TOUR.poses[:20], TOUR.poses[130:190]
    localizer = LineLocalizer(LineMap.from_walls(BARE_RING.walls), initial_pose=before[0])
    states = [estimate.state for estimate in run(localizer, readings(BARE_RING, before, after))]
    assert states == ["tracking"] * 20 + ["lost"] * 60
    assert "lost" in localizer.problems


def test_odometry_bridges_a_covered_laser_in_a_building_of_twins():
    poses = TOUR.poses[:50]
    drive = readings(BARE_RING, poses)
    drive[20:30] = [(replace(s, ranges=s.ranges * np.nan), o) for s, o in drive[20:30]]
    estimates = run(
        LineLocalizer(LineMap.from_walls(BARE_RING.walls), initial_pose=poses[0]), drive
    )
    assert [e.state for e in estimates] == ["tracking"] * 20 + ["lost"] * 10 + ["tracking"] * 20
    assert_right_while_tracking(estimates, poses)


def test_a_wrong_initial_pose_is_overruled_and_named():
    poses, localizer = TOUR.poses[:40], LineLocalizer(MAP, initial_pose=TOUR.poses[120])
    estimates, warnings = [], []
    for reading in readings(TOUR.world, poses):
        estimates.append(localizer.process(*reading))
        warnings += [text for kind, text in localizer.problems.items() if kind == "initial pose"]
    assert_right_while_tracking(estimates, poses)
    assert len(warnings) == 1
    assert worst(np.array(warnings[0].split("'")[1].split(), float), poses[0]) < 0.03


def test_poses_go_on_during_a_search_and_its_late_result_follows_the_motion():
    poses, executor = TOUR.poses[:40], ManualExecutor()
    localizer, drive = LineLocalizer(MAP, executor=executor), readings(TOUR.world, poses)
    assert {estimate.state for estimate in run(localizer, drive[:30])} == {"searching"}
    assert (len(executor.tasks), localizer.problems) == (1, {})
    executor.finish()
    estimates = run(localizer, drive[30:])
    assert {estimate.state for estimate in estimates} == {"tracking"}
    assert worst(poses_of(estimates), poses[30:]) < 0.02


@pytest.mark.parametrize("cause", ["initial pose", "reset"])
def test_an_outdated_search_is_dropped(cause):
    executor = ManualExecutor()
    localizer, drive = LineLocalizer(MAP, executor=executor), readings(TOUR.world, TOUR.poses[:6])
    run(localizer, drive[:3])
    if cause == "reset":
        localizer.reset()
    else:
        localizer.set_pose([500, 500, 0])
    executor.finish()
    assert {estimate.state for estimate in run(localizer, drive[3:])} == {"searching"}


def test_an_initial_pose_that_arrives_during_a_scan_is_used_for_the_next(monkeypatch):
    poses, localizer = TOUR.poses[:2], LineLocalizer(LineMap.from_walls(BARE_RING.walls))
    first, second = readings(BARE_RING, poses)
    search = localizer._recovery.search

    def interrupted_search(*arguments):
        localizer.set_pose(poses[1])
        return search(*arguments)

    localizer.set_pose([500, 500, 0])
    with monkeypatch.context() as patch:
        patch.setattr(localizer._recovery, "search", interrupted_search)
        assert localizer.process(*first).state != "tracking"
    estimate = localizer.process(*second)
    assert (estimate.state, worst(estimate.pose, poses[1]) < 0.02) == ("tracking", True)


def test_a_step_of_the_clock_is_no_gap():
    localizer = LineLocalizer(MAP, initial_pose=TOUR.poses[0])
    *drive, (scan, odometry) = readings(TOUR.world, TOUR.poses[:10])
    run(localizer, drive)
    localizer.step_clock(30)
    localizer.process(replace(scan, stamp=scan.stamp + 30), odometry)
    assert not localizer.problems
