"""The error that one scan cannot show: its model, how it is learnt, and real recordings."""

import numpy as np
import pytest

from percept_ros.evaluation.lines import CHI2_95, LineScore
from percept_ros.evaluation.office_trial import OfficeTrial
from percept_ros.evaluation.viewpoints import split_by_scan, viewpoint_distances
from percept_ros.geometry.poses import compose_all
from percept_ros.io.trajectory_files import read_planar_tum
from percept_ros.lines import LINE_DTYPE, LineExtractor, SweepCorrector, covariances
from percept_ros.lines.laser_status import laser_status
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.tour import Tour
from support import read_csv
from support.rooms import room_scan

TOUR = Tour(200, laps=1)


def tour_scans(endpoint_std, poses=TOUR.poses):
    laser, rng = Laser(360, endpoint_std=endpoint_std), np.random.default_rng(0)
    return laser, [laser.scan(TOUR.world, pose, rng) for pose in poses]


def test_the_added_covariance_is_that_of_two_displaced_ends():
    scan, rng = room_scan(), np.random.default_rng(0)
    lines = LineExtractor().extract(scan)
    added = covariances(LineExtractor(endpoint_std=0.004).extract(scan)) - covariances(lines)
    for line, covariance in zip(lines, added, strict=True):
        ends = np.array([complex(line["x0"], line["y0"]), complex(line["x1"], line["y1"])])
        normal = np.exp(1j * line["alpha"])
        moved = ends + normal * rng.normal(0, 0.004 * (1 + abs(ends) / 4), (50_000, 2))
        turns = np.angle((moved[:, 1] - moved[:, 0]) / (ends[1] - ends[0]))
        distances = (moved[:, 0] / (normal * np.exp(1j * turns))).real
        scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        assert np.cov(turns, distances) / scale == pytest.approx(covariance / scale, abs=0.03)


@pytest.mark.parametrize("endpoint_std", [0, 0.003, 0.008])
def test_it_is_learnt_on_a_drive_and_makes_the_covariances_true(endpoint_std):
    laser, scans = tour_scans(endpoint_std)
    extractor, score = LineExtractor(), LineScore(at_segment=True)
    tables = [extractor.extract(scan) for scan in scans]
    for lines, pose in zip(tables, TOUR.poses, strict=True):
        score.add(lines, TOUR.world, pose, laser)
    assert extractor.endpoint_std == pytest.approx(endpoint_std, rel=0.15, abs=0.0005)
    assert 0.92 <= score.consistency <= 0.98
    assert 0.92 <= np.mean(viewpoint_distances(tables, TOUR.poses) < CHI2_95) <= 0.98


def test_the_comparison_of_viewpoints_exposes_covariances_that_omit_it():
    _, scans = tour_scans(0.005)
    tables = [LineExtractor().find_lines(scan) for scan in scans]
    assert np.mean(viewpoint_distances(tables, TOUR.poses) < CHI2_95) < 0.5


@pytest.mark.parametrize("endpoint_std", [0, 0.004])
def test_scans_that_share_no_wall_teach_nothing_but_take_a_stated_value(endpoint_std):
    trial = OfficeTrial(Laser(360, endpoint_std=endpoint_std), range(20_000, 20_500))
    extractor = LineExtractor(endpoint_std=endpoint_std)
    assert 0.92 <= trial.score(extractor.extract, at_segment=True).consistency <= 0.98
    assert not extractor.endpoint_estimator.measured


def test_a_laser_at_rest_says_that_it_has_not_been_measured():
    corrector = SweepCorrector(LineExtractor())
    for scan in tour_scans(0.005, TOUR.poses[[7] * 100])[1]:
        corrector.extract(scan, 0)
    assert corrector.extractor.endpoint_std == 0
    assert laser_status(corrector).facts["end-point error"].startswith("not measured")


@pytest.mark.parametrize(("stated", "too_small"), [(0.001, True), (0.006, False)])
def test_a_stated_value_is_used_and_checked(stated, too_small):
    corrector = SweepCorrector(LineExtractor(endpoint_std=stated))
    for scan in tour_scans(0.006, TOUR.poses[:60])[1]:
        corrector.extract(scan, 0)
    assert corrector.extractor.endpoint_std == stated
    assert any("endpoint_std" in text for text in laser_status(corrector).problems) == too_small


def test_the_limits_on_uncertainty_apply_to_the_reported_covariance():
    scans = tour_scans(0, TOUR.poses[:20])[1]

    def largest_std_alpha(**values):
        lines = np.concatenate([LineExtractor(**values).extract(scan) for scan in scans])
        short = np.hypot(lines["x1"] - lines["x0"], lines["y1"] - lines["y0"]) < 2.5
        return np.sqrt(lines["var_alpha"][short].max())

    assert largest_std_alpha(endpoint_std=0.01) > 0.03
    assert largest_std_alpha(endpoint_std=0.01, max_std_alpha=0.03) <= 0.03


@pytest.mark.parametrize("name", ["rplidar_db3", "mit-csail", "fr079", "intel"])
def test_real_covariances_hold_between_viewpoints(percept, data, tmp_path, name):
    is_bag = name == "rplidar_db3"
    path = data / "laser" / (f"bags/{name}" if is_bag else f"carmen/{name}.clf.bz2")
    for job in ("lines", "slam"):  # SLAM's path only serves to pair the lines.
        assert percept(job, path, "--out", tmp_path)[0] == 0
    laser_pose = np.array([0, 0, np.pi / 2 if is_bag else 0])
    poses = compose_all(read_planar_tum(tmp_path / "trajectory.tum")[1], laser_pose)
    tables = split_by_scan(read_csv(tmp_path / "lines.csv", LINE_DTYPE), len(poses))
    distances = viewpoint_distances(tables, poses)
    assert len(distances) > 500
    assert np.mean(distances < CHI2_95) >= 0.9
    assert np.median(distances) >= 0.5
