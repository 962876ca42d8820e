"""Accuracy in simulated cluttered offices, with seeds that the defaults were not tuned on."""

from dataclasses import replace

import numpy as np
import pytest

from percept_ros.evaluation.office_trial import OfficeTrial
from percept_ros.lines import LineExtractor, LineParameters, covariances
from percept_ros.simulation.laser import Laser
from support.rooms import WALLS, room_scan

SEEDS = range(20_000, 20_300)
# `false_fraction` counts a line that is 3 degrees or 5 cm off, however uncertain it says it is. It
# is therefore bounded only with limits on the uncertainty. They are those errors, or half.
LIMITS = {"max_std_alpha": 0.052, "max_std_r": 0.05}
TIGHT_LIMITS = {"max_std_alpha": 0.026, "max_std_r": 0.025}


@pytest.mark.parametrize("beams", [360, 1080])
@pytest.mark.parametrize("noise", [0.003, 0.01])
def test_the_default_finds_the_walls_with_consistent_covariances(beams, noise):
    trial = OfficeTrial(Laser(beams, range_std=noise), SEEDS)
    score = trial.score(LineExtractor().extract)
    assert score.recall >= 0.97
    assert 0.92 <= score.consistency <= 0.98
    assert trial.score(LineExtractor().extract, at_segment=True).false_fraction <= 0.01


@pytest.mark.parametrize("beams", [360, 1080])
@pytest.mark.parametrize("noise", [0.003, 0.01])
def test_limits_on_the_uncertainty_leave_precise_lines(beams, noise):
    trial = OfficeTrial(Laser(beams, range_std=noise), SEEDS)
    score = trial.score(LineExtractor(**TIGHT_LIMITS).extract)
    assert score.recall >= 0.97
    assert score.false_fraction <= 0.01
    assert 0.92 <= score.consistency <= 0.98


@pytest.mark.parametrize("beams", [360, 1080])
def test_the_default_at_3_cm_of_noise(beams):
    trial = OfficeTrial(Laser(beams, range_std=0.03), SEEDS)
    score = trial.score(LineExtractor().extract)
    assert score.recall >= 0.92
    assert 0.92 <= score.consistency <= 0.98
    assert trial.score(LineExtractor().extract, at_segment=True).recall >= 0.97
    assert trial.score_short_faces(LineExtractor().extract).no_wall_fraction <= 0.015


@pytest.mark.parametrize(
    ("beams", "min_recall", "max_false"), [(360, 0.87, 0.055), (1080, 0.89, 0.04)]
)
def test_limits_at_3_cm_of_noise(beams, min_recall, max_false):
    """At this noise, even an ideal fit barely determines r to 5 cm; see docs/lines.md."""
    trial = OfficeTrial(Laser(beams, range_std=0.03), SEEDS)
    score = trial.score(LineExtractor(**LIMITS).extract)
    assert score.recall >= min_recall
    assert score.false_fraction <= max_false
    assert 0.92 <= score.consistency <= 0.98
    score = trial.score(LineExtractor(**LIMITS).extract, at_segment=True)
    assert score.recall >= 0.9
    assert score.false_fraction <= 0.03


@pytest.mark.parametrize("beams", [360, 1080])
def test_every_method(beams):
    trial = OfficeTrial(Laser(beams), SEEDS[:60])
    for method in LineParameters.declarations()["method"].choices:
        score = trial.score(LineExtractor(method=method, **LIMITS).extract)
        assert (score.recall >= 0.9, score.false_fraction <= 0.03) == (True, True), method


@pytest.mark.parametrize(
    "noise",
    [
        {"range_std": 0.001, "range_std_growth": 0.003},
        {"range_std": 0.005, "bearing_std": 0.002},
    ],
)
@pytest.mark.parametrize("stated", [False, True])
def test_other_noise_estimated_or_stated(noise, stated):
    extractor = LineExtractor(**noise if stated else {})
    score = OfficeTrial(Laser(**noise), SEEDS[:150]).score(extractor.extract)
    assert score.recall >= 0.93  # The far walls have 3 cm of noise.
    assert 0.91 <= score.consistency <= 0.98


@pytest.mark.parametrize(("noise", "quantum"), [(0.004, 0.01), (0.001, 0.01), (0.005, 0.03)])
def test_quantised_ranges(noise, quantum):
    trial = OfficeTrial(Laser(360, range_std=noise), SEEDS[:150])
    trial.scans = [replace(s, ranges=np.round(s.ranges / quantum) * quantum) for s in trial.scans]
    score = trial.score(LineExtractor().extract)
    assert score.recall >= 0.97
    assert 0.91 <= score.consistency <= 0.99


def test_stated_noise_sets_the_covariance():
    one, two = (LineExtractor(range_std=std).extract(room_scan()) for std in (0.01, 0.02))
    assert two["var_r"] / one["var_r"] == pytest.approx(4, rel=0.15)


def test_corners_do_not_bias_the_lines():
    extractor = LineExtractor()
    lines = np.concatenate([extractor.extract(room_scan(s, range_std=0.02)) for s in range(400)])
    for alpha, r in WALLS:
        alpha_error = np.angle(np.exp(1j * (lines["alpha"] - alpha)))
        on_wall = abs(alpha_error) < 0.1
        std = np.sqrt(np.diag(covariances(lines[on_wall]).mean(axis=0)))
        assert np.all(
            abs(np.array([alpha_error[on_wall].mean(), lines["r"][on_wall].mean() - r])) < 0.2 * std
        )
