"""Returns from the robot itself: stated by parameters, or learnt from the true motion."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from percept_ros import ParameterError
from percept_ros.geometry.poses import between, compose, transform_points
from percept_ros.geometry.transforms import Mounting
from percept_ros.maps.files import open_map
from percept_ros.recordings import open_recording
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.world import World, box, outline
from percept_ros.slam.faults.body_filter import BodyFilter
from percept_ros.slam.parameters import MotionParameters
from percept_ros.slam.preprocessing import ScanPreprocessor
from support.rooms import ROOM

NO_WALLS = np.empty((0, 2, 2))
HALL = World(box(0, 0, 14, 10), np.array([[2, 1.2, 0.1], [-1, -1.5, 0.03], [0, 3, 0.2]]))
CORRIDOR = World(np.array([[[-99, y], [99, y]] for y in (-0.35, 0.8)], float))
ROUND_ROOM = World(outline([(np.cos(a), np.sin(a)) for a in np.arange(120) * np.pi / 60]) * 1.5)

# What moves with the robot, in the base frame.
NOTHING = World(NO_WALLS)
POSTS = World(NO_WALLS, np.array([[x, y, 0.012] for x in (-0.1, 0.1) for y in (-0.15, 0.15)]))
MAST = World(NO_WALLS, np.array([[-0.3, 0, 0.03]]))
TRAILER = World(box(-1.6, 0, 1.0, 0.6))
CAGE = World(
    NO_WALLS,
    np.array([[0.3 * np.cos(a), 0.3 * np.sin(a), 0.04] for a in np.arange(12) * np.pi / 6]),
)
SHELL = World(outline([(0.1, 0.3), (-0.7, 0.3), (-0.7, -0.3), (0.1, -0.3)])[:3])

STRAIGHT = [(0.05, 0, 0)] * 160
WINDING = [(0.05, 0, 0.04 * np.sign(np.sin(k / 12 + 1.5))) for k in range(160)]


class Robot:
    """Feeds a preprocessor with scans of a world and of a body, and with the robot's motion."""

    def __init__(self, world, start=(-4, 0, 0), laser=None, mounting=None, **values):
        self.world, self.pose, self.laser = world, np.array(start, float), laser or Laser(360)
        self.mounting, self.rng = mounting or Mounting(), np.random.default_rng(0)
        self.preprocessor = ScanPreprocessor(MotionParameters(**values))
        self.filter = self.preprocessor.body_filter

    def scan(self, body, laser, flicker=0.0):
        """Returns a scan, and the mask of its beams that hit the body."""
        mounting = np.array(self.mounting[:3], float)
        far = laser.scan(self.world, compose(self.pose, mounting), self.rng)
        near = laser.scan(
            World(np.vstack([body.walls, box(0, 0, 99, 99)]), body.posts), mounting, self.rng
        )
        on_body = (near.ranges < far.ranges) & (self.rng.random() >= flicker)
        scan = replace(far, ranges=np.where(on_body, near.ranges, far.ranges))
        if self.mounting.upside_down:
            scan = replace(scan, angle_min=-scan.angle_min, angle_increment=-scan.angle_increment)
        return scan, on_body

    def drive(self, steps, body=NOTHING, flicker=0.0, shifting=False, alter=None, claimed=None):
        """Returns a (processed scan, mask of the beams on the body) for each step."""
        results = []
        for step in np.array(steps, float):
            self.pose = compose(self.pose, step)
            laser = (
                replace(self.laser, angle_min=self.rng.uniform(-4, 4)) if shifting else self.laser
            )
            scan, on_body = self.scan(body, laser, flicker)
            processed = self.preprocessor.process(alter(scan) if alter else scan, self.mounting)
            self.filter.add_motion(step if claimed is None else claimed)
            results.append((processed, on_body))
        return results


def removed(results):
    """The fractions of the beams on the body, and of the others, that are invalid."""
    invalid = np.concatenate([np.isnan(scan.ranges) for scan, _ in results])
    on_body = np.concatenate([mask for _, mask in results])
    return invalid[on_body].mean() if on_body.any() else 1.0, invalid[~on_body].mean()


@pytest.mark.parametrize(
    ("world", "body", "steps", "setup", "options"),
    [
        (HALL, POSTS, STRAIGHT, {}, {}),
        (HALL, POSTS, STRAIGHT + [(-0.05, 0, 0)] * 160, {}, {"flicker": 0.6}),
        (HALL, POSTS, WINDING, {"laser": Laser(1440, range_std=0.02)}, {"shifting": True}),
        (HALL, POSTS, [(0, 0, 0.05)] * 160, {"laser": Laser(180)}, {}),
        (HALL, MAST, STRAIGHT, {"mounting": Mounting(0.2, 0.1, 2.0, True)}, {}),
        (HALL, TRAILER, WINDING, {"mounting": Mounting(0.2, 0, np.pi)}, {}),
        (HALL, CAGE, STRAIGHT, {}, {}),
        (HALL, SHELL, WINDING, {}, {}),
        (CORRIDOR, MAST, STRAIGHT, {}, {}),
        (CORRIDOR, POSTS, STRAIGHT, {}, {}),
        (CORRIDOR, TRAILER, STRAIGHT, {}, {}),
    ],
)
def test_the_body_is_learnt_and_nothing_else(world, body, steps, setup, options):
    robot = Robot(world, **setup)
    results = robot.drive([*steps, *steps[:40]], body, **options)
    of_body, of_world = removed(results[-40:])
    assert of_body > 0.97
    assert of_world < 0.001
    assert "min_range" in robot.filter.problem


def test_the_warning_names_the_place_and_parameters_that_cover_it():
    mounting = Mounting(0.1, 0.1, np.pi / 2)
    robot = Robot(HALL, mounting=mounting)
    robot.drive(STRAIGHT, MAST)
    problem = robot.filter.problem
    # The mast is at a bearing of 104 degrees in the laser's frame, and its front at 0.38 m.
    first, last, near, far = (float(problem.split("(from")[1].split()[i]) for i in (0, 2, 5, 7))
    assert (90 < first < 101, 107 < last < 118, 0.33 < near < 0.38 < far < 0.46) == (True,) * 3
    robot.drive(WINDING[:40], MAST)
    assert robot.filter.problem == problem
    for values in ({"footprint": problem.split('"')[1]}, {"min_range": float(problem.split()[-1])}):
        robot = Robot(HALL, mounting=mounting, **values)
        assert removed(robot.drive(STRAIGHT, MAST)) == (1, 0)
        assert (robot.filter.revision, robot.filter.problem) == (0, "")


def only_square_on(degrees):
    """Turns the corridor's walls into ones that return only beams within `degrees` of a normal."""

    def alter(scan):
        square_on = np.abs(np.cos(scan.angles)) < np.sin(np.radians(degrees))
        return replace(scan, ranges=np.where(square_on, scan.ranges, np.inf))

    return alter


def with_dropouts(scan):
    lost = np.random.default_rng(abs(hash(scan.ranges.sum(where=scan.returned)))).random(360) < 0.5
    return replace(scan, ranges=np.where(lost, np.inf, scan.ranges))


@pytest.mark.parametrize(
    ("world", "start", "steps", "options"),
    [
        (CORRIDOR, (0, 0, 0), STRAIGHT, {}),
        (CORRIDOR, (0, 0, 0), STRAIGHT, {"alter": with_dropouts}),
        (CORRIDOR, (0, 0.2, 0), STRAIGHT, {"alter": only_square_on(5)}),
        (CORRIDOR, (0, 0.2, 0), STRAIGHT, {"alter": only_square_on(25)}),
        (CORRIDOR, (0, 0.2, 0), STRAIGHT, {"alter": only_square_on(50)}),
        (ROUND_ROOM, (0, 0, 0), [(0, 0, 0.1)] * 160, {}),
        (ROUND_ROOM, (0, -1, 0), [(np.sin(0.05), 1 - np.cos(0.05), 0.05)] * 160, {}),
        (ROOM, (0, 0, 0), [(0, 0, 0)] * 160, {}),
        # The robot stands, and its wheels spin.
        (ROOM, (0, 0, 0), [(0, 0, 0)] * 160, {"claimed": (0.05, 0, 0)}),
        (HALL, (0, -1, 0), [(0, 0, 0)] * 160, {"claimed": (0, 0, 0.05)}),
    ],
)
def test_the_surroundings_are_never_learnt(world, start, steps, options):
    robot = Robot(world, start)
    robot.drive(steps, **options)
    assert (robot.filter.revision, robot.filter.problem) == (0, "")


def test_a_trailer_is_learnt_when_hitched_and_forgotten_when_gone():
    robot = Robot(World(box(0, 0, 40, 6)), start=(-15, 0, 0))
    robot.drive(STRAIGHT)
    assert removed(robot.drive(STRAIGHT, TRAILER)[-40:])[0] > 0.97
    assert robot.filter.problem
    robot.drive(STRAIGHT)
    assert (robot.filter.problem, removed(robot.drive(STRAIGHT[:1], TRAILER))[0]) == ("", 0)


@pytest.mark.parametrize("mounting", [Mounting(), Mounting(0.2, 0.1, 2.0, True)])
def test_earlier_scans_are_cleaned(mounting):
    robot = Robot(HALL, mounting=mounting)
    scan, on_body = robot.drive(WINDING, TRAILER)[0]
    before = replace(scan)
    assert robot.filter.revision > 0
    assert (robot.filter.clean(scan), robot.filter.clean(scan)) == (True, False)
    assert np.array_equal(np.isnan(scan.ranges), on_body)
    assert not np.isnan(before.ranges).any()
    for name, columns in [("surfels", slice(0, 2)), ("segments", slice(5, 7))]:
        rows = getattr(before, name)
        is_far = np.hypot(*rows[:, columns].T) > 1.5
        assert not is_far.all()
        assert np.array_equal(getattr(scan, name), rows[is_far])


def test_a_deskewed_scan_is_cleaned():
    robot = Robot(HALL)
    robot.drive(WINDING, MAST)
    scan, on_body = Robot(HALL).drive(WINDING[:1], MAST)[0]
    path = np.array([[0, 0, 0], [0.1, 0.05, 0.3], [0.2, 0, 0.6]])
    poses = np.array([np.interp(np.linspace(0, 2, 360), range(3), values) for values in path.T]).T
    x, y = np.array([transform_points(*pair) for pair in zip(poses, scan.points(), strict=True)]).T
    scan = replace(scan, ranges=np.hypot(x, y), bearings=np.arctan2(y, x), sweep_path=path)
    assert robot.filter.clean(scan)
    assert np.array_equal(np.isnan(scan.ranges), on_body)


def test_scans_without_a_known_motion_teach_nothing():
    robot = Robot(HALL)
    for k in range(300):
        start, robot.pose = robot.pose, compose(robot.pose, np.array([0.03, 0, 0]))
        robot.preprocessor.process(robot.scan(MAST, robot.laser)[0])
        if k % 3:
            robot.filter.add_motion(between(start, robot.pose) if k % 3 == 1 else [np.nan] * 3)
    assert robot.filter.revision == 0


@pytest.mark.parametrize("mounting", [Mounting(), Mounting(0.3, -0.2, 1.0, True)])
@pytest.mark.parametrize(
    ("footprint", "is_inside"),
    [
        ("2.2", lambda x, y: np.hypot(x, y) < 2.2),
        (2.2, lambda x, y: np.hypot(x, y) < 2.2),
        ("[ [9, 0],[0, 0] , [0.0, 9e0] ]", lambda x, y: (x > 0) & (y > 0)),
        ([(-9, -9), (9, -9), (9, 1), (1, 1), (1, 9), (-9, 9)], lambda x, y: (x < 1) | (y < 1)),
        (np.array([[0, 0], [-9, 0], [0, -9]]), lambda x, y: (x < 0) & (y < 0)),
        ("[]", lambda x, y: x > 99),
    ],
)
def test_returns_inside_the_footprint_are_invalid(mounting, footprint, is_inside):
    robots = [
        Robot(ROOM, (0, 0, 0), Laser(333, 0.01), mounting, footprint=f) for f in ("", footprint)
    ]
    whole, cut = (robot.drive([(0, 0, 0)])[0][0] for robot in robots)
    assert np.array_equal(np.isnan(cut.ranges), is_inside(*whole.points().T))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"footprint": "[[0, 0], [1, 1]]"}, "three or more corners"),
        ({"footprint": "[[0, 0], [1, 1], [1, 0, 2]]"}, "three or more corners"),
        ({"footprint": "[[0, 0], [1, 1], [1, a]]"}, "three or more corners"),
        ({"footprint": [0, 0, 1, 1, 1, 0]}, "three or more corners"),
        ({"footprint": True}, "three or more corners"),
        ({"footprint": "[[0, 0], [1, 1], [2, 2]]"}, "no area"),
        ({"footprint": "[[0, 0], [300, 200], [0, 200]]"}, "in metres"),
        ({"footprint": "nan"}, "in metres"),
        ({"footprint": -0.2}, "negative"),
        ({"min_range": 5, "max_range": 4}, "less than max_range"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(ParameterError, match=message):
        MotionParameters(**values)


@pytest.mark.parametrize(
    ("name", "sees_itself"),
    [
        ("bags/turtlebot3_db3", True),
        ("bags/rplidar_db3", False),
        ("situations/plain.db3", False),
        ("situations/crowd.db3", False),
    ],
)
def test_recordings(percept, data, tmp_path, name, sees_itself):
    """The motion is that of `percept slam`. People surround the robot in `crowd`."""
    assert percept("slam", data / "laser" / name, "--out", tmp_path)[0] == 0
    _, x, y, *_, qz, qw = np.loadtxt(tmp_path / "trajectory.tum").T
    poses = np.column_stack([x, y, 2 * np.arctan2(qz, qw)])
    recording, body_filter = open_recording(data / "laser" / name), BodyFilter()
    mounting = Mounting(yaw=np.pi / 2 if "rplidar" in name else 0)  # To within 10 cm.
    for k, record in enumerate(recording.read([recording.choose_laser("scan")])):
        body_filter.apply(record.decode(), MotionParameters(), mounting)
        body_filter.add_motion(between(poses[max(k - 1, 0)], poses[k]))
    assert bool(body_filter.problem) == sees_itself


def test_the_turtlebots_path_is_clear(percept, data, tmp_path):
    """Its laser sees something 0.2 m to its left, and the legs of a person who follows it."""
    (file := tmp_path / "given.yaml").write_text("footprint: [[-1e-1, 0], [0.2, 0.3], [-0.1, 0.3]]")
    bag = data / "laser/bags/turtlebot3_db3"
    assert percept("slam", bag, "--out", tmp_path, "--params", file)[0] == 0
    grid, path = open_map(tmp_path)[1], np.loadtxt(tmp_path / "trajectory.tum")[:, 1:3]
    occupied = grid.cell_centres(np.argwhere(grid.occupied)[:, ::-1])
    assert cKDTree(path).query(occupied)[0].min() > 0.2
