"""Short flat faces are lines with honest covariances. Legs, bins and pillars are not lines."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from percept_ros.evaluation.office_trial import OfficeTrial
from percept_ros.evaluation.short_faces import ShortFaceScore
from percept_ros.lines import LINE_DTYPE, LineExtractor, LineParameters
from percept_ros.simulation.floor_plans import HALL_OBSTACLE_COUNT, hall
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.world import World, box

METHODS = LineParameters.declarations()["method"].choices
SEEDS = range(20_000, 20_300)
ORIGIN = np.zeros(3)
ROOM = box(0, 0, 14, 13)
FACE = [(2, -0.2), (2, 0.2)]


@cache
def offices(beams):
    return OfficeTrial(Laser(beams), SEEDS)


def scans_of(walls=(), posts=(), **laser):
    """Fifty scans of some objects in a large room."""
    world = World(np.array([*ROOM, *walls], float), np.reshape(posts, (-1, 3)))
    return [Laser(**laser).scan(world, ORIGIN, np.random.default_rng(seed)) for seed in range(50)]


def share_with_a_line(scans, **parameters):
    """The share of the scans that have a line other than the room's walls."""
    extractor = LineExtractor(**parameters)
    return np.mean([np.any(extractor.extract(scan)["r"] < 6) for scan in scans])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("beams", [360, 1080])
def test_short_faces_are_found_with_consistent_covariances(beams, method):
    score = offices(beams).score_short_faces(LineExtractor(method=method).extract)
    assert score.faces > 100
    assert score.recall >= 0.95
    assert score.no_wall_fraction <= 0.01
    assert 0.92 <= score.consistency <= 0.98


@pytest.mark.parametrize("beams", [360, 1080])
@pytest.mark.parametrize("noise", [0.003, 0.01, 0.03])
@pytest.mark.parametrize("obstacle", ["legs", "trousers", "bins", "pillars"])
def test_round_obstacles_are_no_walls(obstacle, noise, beams):
    seeds = SEEDS[:60]
    halls = OfficeTrial(Laser(beams, range_std=noise), seeds, partial(hall, obstacle=obstacle))
    lines = halls.score_short_faces(LineExtractor().extract).lines_on_no_wall
    assert lines <= (0.01 if noise <= 0.01 else 0.03) * HALL_OBSTACLE_COUNT * len(seeds)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("beams", [360, 1080])
def test_people_in_a_row_are_seldom_a_wall(beams, method):
    seeds = SEEDS[:60]
    halls = OfficeTrial(Laser(beams), seeds, partial(hall, obstacle="people in a row"))
    lines = halls.score_short_faces(LineExtractor(method=method).extract).lines_on_no_wall
    assert lines <= 0.06 * HALL_OBSTACLE_COUNT * len(seeds)


def test_two_bodies_that_merge_into_one_outline_are_no_wall():
    scans = scans_of(posts=[(0.9, -0.12, 0.25), (0.9, 0.12, 0.25)], beams=360)
    assert share_with_a_line(scans) <= 0.1


def test_a_cabinet_with_rounded_edges_has_a_front():
    sides = [[(2.03, y), (2.5, y)] for y in (-0.23, 0.23)]
    scans = scans_of([FACE, *sides], [(2.03, y, 0.03) for y in (-0.2, 0.2)], beams=1080)
    assert share_with_a_line(scans) >= 0.95


def test_a_table_leg_in_front_of_a_short_face_does_not_hide_it():
    assert share_with_a_line(scans_of([FACE], [(1.5, 0, 0.025)], beams=1080)) >= 0.95


def test_a_sensor_that_loses_a_fifth_of_its_beams_still_sees_a_short_face():
    rng = np.random.default_rng(0)
    scans = [
        replace(scan, ranges=np.where(rng.random(720) < 0.2, np.nan, scan.ranges))
        for scan in scans_of([FACE])
    ]
    assert share_with_a_line(scans) >= 0.9


def test_a_small_min_length_admits_a_face_as_narrow_as_a_leg():
    scans = scans_of([[(1, -0.08), (1, 0.08)]], beams=1080, range_std=0.003)
    assert share_with_a_line(scans) == 0
    assert share_with_a_line(scans, min_length=0.1) >= 0.95


@pytest.mark.parametrize(
    ("limit", "column"), [("max_std_alpha", "var_alpha"), ("max_std_r", "var_r")]
)
def test_a_limit_drops_the_lines_that_exceed_it(limit, column):
    scan = scans_of([FACE])[0]
    lines = LineExtractor().extract(scan)
    (std,) = np.sqrt(lines[column][lines["r"] < 6])
    assert share_with_a_line([scan], **{limit: 1.01 * std}) == 1
    assert share_with_a_line([scan], **{limit: 0.99 * std}) == 0
    assert len(LineExtractor(**{limit: 0}).extract(scan)) == 0


def test_the_score_judges_a_line_by_where_its_segment_lies():
    lines = np.zeros(3, LINE_DTYPE)
    lines["var_alpha"] = lines["var_r"] = 0.01
    # On the face but 4 degrees off; on its line but beside it; and 10 cm in front of it.
    lines[["alpha", "r", "x0", "y0", "x1", "y1"]] = [
        (0.07, 1.995, 2.014, -0.2, 1.986, 0.2),
        (0, 2, 2, 0.5, 2, 0.9),
        (0, 1.9, 1.9, -0.2, 1.9, 0.2),
    ]
    score = ShortFaceScore()
    score.add(lines, World(np.array([FACE], float)), ORIGIN, Laser())
    assert (score.faces, score.faces_found, score.faces_matched) == (1, 1, 0)
    assert (score.lines, score.lines_on_no_wall) == (3, 2)
    assert score.mahalanobis == pytest.approx([(0.07**2 + 0.005**2) / 0.01])
