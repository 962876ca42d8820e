"""Searches a known map for what the robot has seen, and says whether one pose stands out.

The *evidence* for a pose is the number of the query's surfels that lie on the map, less the walls
of the map that its beams pass through. Two poses are told apart only if their evidence differs by a
margin, which grows with what the better one leaves unexplained. Among poses that cannot be told
apart, only a prior can choose: the belief from an initial pose, or from the motion so far.

A pose is (x, y, yaw) in metres and radians. A surfel is a point with its normal.
"""

import math
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import between, is_within
from percept_ros.slam.kernels.gaussians import add_information
from percept_ros.slam.localization.fit_monitor import Fit, FitMeter
from percept_ros.slam.localization.map_filter import Belief
from percept_ros.slam.registration.icp import Registration
from percept_ros.slam.relocalization.global_localizer import (
    MIN_GLOBAL_INLIER_RATIO,
    GlobalLocalizer,
)
from percept_ros.slam.tracker import MIN_SURFELS
from percept_ros.slam.tracking.candidates import CHI2_GATE
from percept_ros.slam.tracking.local_map import Observation

# The values below are empirical. They were set on the drives of `simulation.faulty_drive` and on
# the Radish laser logs. The unit of evidence is one surfel, which stands for 8 cm of surface.

# The beams of every so many of the query's scans are tested against the map's walls.
_SCAN_STRIDE = 3
# Each margin is a constant plus a fraction of the unexplained surfels. By the first, a pose is
# clearly better than any other. Within the second, it is as good as the best. The third is between
# two poses that the prior allows, of which there are few.
_CLEAR_MARGIN = 15.0, 0.3
_EQUAL_MARGIN = 4.0, 0.3
_NEAR_MARGIN = 4.0, 0.1
# Two registrations at identical places differ in evidence by up to this.
_NOISE = 2.0
# Between two poses that the prior allows, each unit of squared Mahalanobis distance costs this.
_PRIOR_COST = 0.7
# This is added to the prior's covariance (from m, m, rad), for the distortion of map and query.
_PRIOR_LOOSENESS = np.diag([0.08, 0.08, 0.03]) ** 2
# Two poses within this (m, rad) are the same: ICP bridges the difference.
_SAME_POSE = 0.25, 0.1
# Within this, the second is not even weighed.
_REPEATED_POSE = 0.01, 0.002

# Any pose needs this inlier ratio, and beams may pass through at most this much of the map for each
# inlier. That allows for glass and for doors that have been opened.
_MIN_INLIER_RATIO = 0.35
_MAX_PASSED_FRACTION = 0.6
# One that the prior does not allow has a lower limit for that. It also needs this many inliers,
# which fix its position to this standard deviation (m).
_MAX_GLOBAL_PASSED_FRACTION = 0.3
_MIN_INLIERS = 60
_MAX_POSITION_STD = 0.05

# Near the prior, ICP starts at this spacing (m) along the least constrained direction, as far as
# the prior allows but within these limits (m). A start may misplace a point by the last value (m).
_START_SPACING = 0.4
_NEAR_RADIUS = 1.5, 4.0
_START_ERROR = 0.3
# The search near the prior covers it if its standard deviations are below these (m, rad).
_MAX_COVERED_STD = 1.0, 0.35
# The number of poses from the whole map that are compared.
_MAX_CANDIDATES = 12
# The whole map is searched for a score of this fraction of the best inlier ratio near the prior.
_RIVAL_SCORE_RATIO = 0.9

# The covariance (from m, m, rad) that a result gets for errors that all points share.
_SYSTEMATIC_COVARIANCE = np.diag([0.03, 0.03, 0.01]) ** 2
# That of a pose about which nothing is known but what the query shows.
_NO_PRIOR = np.diag([10.0, 10.0, 3.0]) ** 2


class Candidate(NamedTuple):
    """A registration of the query, and what speaks for it."""

    registration: Registration
    fit: Fit
    evidence: float
    disagreement: float
    """The squared Mahalanobis distance from the prior, or infinity if there is none."""

    @property
    def score(self) -> float:
        """The evidence, less the cost of the distance from the prior."""
        return self.evidence - _PRIOR_COST * self.disagreement


class Verdict(NamedTuple):
    """The outcome of a search."""

    belief: Belief | None = None
    """The most likely pose of the query, or None if nothing fits."""
    fit: Fit = Fit(0.0, 0.0)
    """How well the query fits there."""
    is_certain: bool = False
    """Whether it fits well enough, and no other pose is about as likely."""
    is_expected: bool = False
    """Whether the prior allows it."""
    questions_prior: bool = False
    """Whether it fits well, and better than every pose that the prior allows."""
    refutes_prior: bool = False
    """Whether it is also clearly better than those."""
    has_rival: bool = False
    """Whether another pose is so likely that a new view should be used to decide between them."""


class PoseSearch:
    """The search of the map of `localizer` for `query`, which is in the robot's base frame.

    `prior` is what is believed about the robot's pose, or None. Call `near_prior` first. The two
    methods may run on different threads.
    """

    def __init__(
        self, localizer: GlobalLocalizer, query: Observation, prior: Belief | None
    ) -> None:
        self._localizer, self._meter = localizer, FitMeter(localizer.tree)
        images, poses = query.images[::-_SCAN_STRIDE], query.poses[::-_SCAN_STRIDE].copy()
        self._query = query._replace(images=images, poses=poses)
        self._prior = prior and Belief(prior.pose, prior.covariance + _PRIOR_LOOSENESS)
        self._candidates: list[Candidate] = []

    @property
    def covers_prior(self) -> bool:
        """Whether `near_prior` tries all the poses that the prior allows."""
        if self._prior is None:
            return False
        max_std, max_yaw_std = _MAX_COVERED_STD
        return self._prior.position_std < max_std and self._prior.covariance[2, 2] < max_yaw_std**2

    def near_prior(self) -> Verdict:
        """Compares the poses within a few metres of the prior's."""
        if (prior := self._prior) is None:
            return Verdict()
        surfels = self._query.surfels
        self._add_from(prior.pose)
        if found := self._localizer.search_near(surfels, prior.pose):
            self._add_from(found.pose)
        # Along a corridor, the best pose for a search on a grid is often not the true one.
        best = max(self._candidates, key=lambda candidate: candidate.evidence).registration
        axis = np.append(np.linalg.eigh(best.information[:2, :2])[1][:, 0], 0)
        nearest = best.pose + axis * ((prior.pose - best.pose) @ axis)
        radius = np.clip(math.sqrt(CHI2_GATE) * prior.position_std, *_NEAR_RADIUS)
        count = math.ceil(radius / _START_SPACING)
        for k in range(-count, count + 1):
            self._add_from(nearest + k * _START_SPACING * axis)
        return self._verdict(is_complete=False)

    def in_whole_map(self) -> Verdict:
        """Compares the best poses anywhere in the map, and those that `near_prior` has found."""
        fit = max((candidate.registration.fit for candidate in self._candidates), default=0)
        registrations, is_complete = self._localizer.candidates_in_whole_map(
            self._query.surfels, _RIVAL_SCORE_RATIO * fit, _MAX_CANDIDATES
        )
        for registration in registrations:
            self._add(registration)
        verdict = self._verdict(is_complete)
        is_exhaustive = is_complete or self.covers_prior
        return verdict._replace(is_certain=verdict.is_certain and is_exhaustive)

    def _add_from(self, start: np.ndarray) -> None:
        self._add(self._localizer.register(self._query.surfels, start, _START_ERROR))

    def _add(self, registration: Registration) -> None:
        """Weighs the evidence for a registration, and adds it to the candidates."""
        pose = registration.pose
        if any(_is_repeat(pose, other.registration.pose) for other in self._candidates):
            return
        fit = self._meter.measure(self._query, pose)
        disagreement = self._prior.disagreement(pose) if self._prior else math.inf
        evidence = (1 - fit.misfit) * len(self._query.surfels)
        self._candidates.append(Candidate(registration, fit, evidence, disagreement))

    def _verdict(self, is_complete: bool) -> Verdict:
        """Decides among the candidates. `is_complete` says that no good pose is missing."""
        candidates = self._candidates
        if not candidates:
            return Verdict()
        best = max(candidates, key=lambda candidate: candidate.evidence)
        min_evidence = best.evidence - self._margin(best, *_CLEAR_MARGIN)
        contenders = [candidate for candidate in candidates if candidate.evidence > min_evidence]
        allowed = [candidate for candidate in contenders if candidate.disagreement < CHI2_GATE]
        min_evidence = best.evidence - self._margin(best, *_EQUAL_MARGIN)
        expected = [candidate for candidate in allowed if candidate.evidence > min_evidence]
        chosen = max(expected, key=lambda candidate: candidate.score, default=best)
        result, fit = chosen.registration, chosen.fit
        inliers = fit.inlier_ratio * len(self._query.surfels)
        if fit.inlier_ratio < _MIN_INLIER_RATIO or inliers < MIN_SURFELS:
            return Verdict()
        if fit.passed > _MAX_PASSED_FRACTION * fit.inlier_ratio:
            return Verdict()
        others = [other for other in contenders if _are_apart(result, other.registration)]
        if expected and self._prior:
            belief = _belief(result, self._prior.covariance)
            is_certain = not any(self._is_rival(other, chosen, belief) for other in allowed)
            is_beaten = any(other.evidence > chosen.evidence + _NOISE for other in others)
            has_rival = is_beaten or not is_certain
            return Verdict(belief, fit, is_certain, is_expected=True, has_rival=has_rival)
        is_good = (
            fit.inlier_ratio > MIN_GLOBAL_INLIER_RATIO
            and inliers >= _MIN_INLIERS
            and fit.passed < _MAX_GLOBAL_PASSED_FRACTION * fit.inlier_ratio
        )
        is_unique = is_complete and not others and result.weakest_std < _MAX_POSITION_STD
        return Verdict(
            _belief(result, _NO_PRIOR),
            fit,
            is_certain=is_good and is_unique,
            questions_prior=is_good,
            refutes_prior=is_good and not allowed,
            has_rival=fit.inlier_ratio > MIN_GLOBAL_INLIER_RATIO and not (is_good and is_unique),
        )

    def _is_rival(self, other: Candidate, chosen: Candidate, belief: Belief) -> bool:
        """Whether `other` is about as likely as `chosen`, and the `belief` in that excludes it."""
        return (
            other.score > chosen.score - self._margin(chosen, *_NEAR_MARGIN)
            and _are_apart(chosen.registration, other.registration)
            and belief.disagreement(other.registration.pose) > CHI2_GATE
        )

    def _margin(self, candidate: Candidate, constant: float, fraction: float) -> float:
        return constant + fraction * (len(self._query.surfels) - candidate.evidence)


def _is_repeat(pose: np.ndarray, other: np.ndarray) -> bool:
    return is_within(between(pose, other), *_REPEATED_POSE)


def _are_apart(first: Registration, second: Registration) -> bool:
    return not is_within(between(first.pose, second.pose), *_SAME_POSE)


def _belief(registration: Registration, prior_covariance: np.ndarray) -> Belief:
    covariance = add_information(prior_covariance, registration.information)
    return Belief(registration.pose, covariance + _SYSTEMATIC_COVARIANCE)
