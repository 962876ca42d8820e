"""Chooses among several registrations of a scan, where the first one is in doubt.

Each candidate pose is scored by the surfaces that agree with the local map, less those that
conflict with its free space, less a penalty if it contradicts the predicted pose. The penalty is
bounded, so that enough evidence from the scan overrules any prediction.

A pose is (x, y, yaw) in metres and radians, in the local map's frame. A score's unit is one surfel:
a point of the scan with its normal.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import between, is_within
from percept_ros.slam.kernels.gaussians import fuse_poses
from percept_ros.slam.kernels.icp import compute_support
from percept_ros.slam.registration.icp import Registration, register_icp
from percept_ros.slam.tracking.local_map import Conflict, LocalMap, Observation, find_conflict

CHI2_GATE = 16.3
"""Two poses disagree beyond this squared Mahalanobis distance: chi-squared's 99.9% quantile."""

# The other values are empirical. They were set on the drives of `simulation.faulty_drive` and on
# the Radish laser logs.

# The largest penalty: a constant, plus a fraction of the support for a pose that is farther (m,
# rad) from the prediction than ICP reaches. Among the many poses that a search tries, some gain a
# little support by chance.
_MAX_PENALTY = 3.0
_FAR_PENALTY_FRACTION = 0.1
_ICP_REACH = 0.35, 0.2
# A pose that contradicts the prediction is penalised again, with this fraction and its share of
# conflicts, if the robot's inertia rules it out too. That is so from this distance (m), plus this
# fraction of the previous step.
_INERTIA_PENALTY_FRACTION = 0.35
_MAX_STEP_CHANGE = 0.1
_MAX_STEP_CHANGE_FRACTION = 0.5
# A pose loses this fraction of its support if all surfels of some direction are in conflict.
_CONFLICT_COST = 0.6
# A distinct pose is a rival if its score is within this of the best one's, plus this fraction.
_RIVAL_MARGIN = 3.0
_RIVAL_FRACTION = 0.05
# The spacing (m) of the starting poses along the least constrained direction.
_START_SPACING = 0.35
# A wide covariance (from m, m, rad) for the prediction. It decides only what the scan leaves open.
_WIDE_COVARIANCE = np.diag([1.0, 1.0, 0.5]) ** 2
_WIDE_PRIOR = np.linalg.inv(_WIDE_COVARIANCE)


class Inertia(NamedTuple):
    """Where the robot can be whatever its odometry says: from a dead stop to going on as before."""

    stopped: np.ndarray
    """The pose at the previous scan."""
    step: np.ndarray
    """The step that led to that pose."""

    def violation(self, pose: np.ndarray) -> float:
        """From 0 for a position on the way of another such step, to 1 for one out of reach."""
        step = complex(*self.step.tolist()[:2])
        offset = complex(*between(self.stopped, pose).tolist()[:2])
        along = min(max((offset / step).real, 0), 1) if step else 0
        tolerance = _MAX_STEP_CHANGE + _MAX_STEP_CHANGE_FRACTION * abs(step)
        return min(abs(offset - along * step) / tolerance, 1) ** 2


class Candidate(NamedTuple):
    """A registration, and the evidence for and against it."""

    registration: Registration
    conflict: Conflict
    disagreement: float
    """The squared Mahalanobis distance from the prediction."""
    evidence: float
    """The score from the scan alone."""
    score: float
    """The same, less the penalty."""
    is_far: bool
    """Whether the pose is farther from the prediction than ICP reaches."""


class CandidateRanking:
    """The candidates for the pose of `seen` in `local_map`.

    `guess` is the predicted pose, and `covariance` its (3, 3) covariance. `inertia` is None unless
    the robot's speed is known.
    """

    def __init__(
        self,
        local_map: LocalMap,
        seen: Observation,
        guess: np.ndarray,
        covariance: np.ndarray,
        inertia: Inertia | None = None,
    ) -> None:
        self._map, self._seen = local_map, seen
        self._guess, self._covariance, self._inertia = guess, covariance, inertia
        self.candidates: list[Candidate] = []
        """The candidates so far, the best first."""

    @property
    def best(self) -> Candidate:
        """The candidate with the highest score."""
        return self.candidates[0]

    def add(self, registration: Registration) -> Candidate:
        """Scores a registration, and adds it."""
        guess, information = self._guess, registration.information
        # Along a bare corridor, more points would match at the last keyframe than at the true pose.
        pose, _ = fuse_poses(guess, _WIDE_COVARIANCE, registration.pose, information)
        _, disagreement = fuse_poses(guess, self._covariance, pose, information)
        support = compute_support(self._map.tree, self._seen.surfels, pose)
        conflict = find_conflict(self._map.observation, self._seen, pose)
        evidence = support * (1 - _CONFLICT_COST * conflict.share)
        is_far = not is_within(between(guess, pose), *_ICP_REACH)
        max_penalty = _MAX_PENALTY + is_far * _FAR_PENALTY_FRACTION * support
        if self._inertia:
            fraction = _INERTIA_PENALTY_FRACTION + conflict.share
            max_penalty += (_MAX_PENALTY + fraction * support) * self._inertia.violation(pose)
        score = evidence - max_penalty * min(disagreement / CHI2_GATE, 1)
        candidate = Candidate(registration, conflict, disagreement, evidence, score, is_far)
        self.candidates.append(candidate)
        self.candidates.sort(key=lambda candidate: -candidate.score)
        return candidate

    def add_from(self, starts: Iterable[np.ndarray]) -> None:
        """Adds the result of ICP from each of these poses."""
        for start in starts:
            self.add(register_icp(self._map.tree, self._seen.surfels, start, _WIDE_PRIOR))

    def add_along_weakest_direction(self, radius: float) -> None:
        """Adds results from up to `radius` (m) to either side of the best candidate.

        Along a corridor, the best pose for a search on a grid is often not the true one.
        """
        registration = self.best.registration
        _, directions = np.linalg.eigh(registration.information[:2, :2])
        axis = np.append(directions[:, 0], 0) * _START_SPACING
        count = math.ceil(radius / _START_SPACING)
        self.add_from(registration.pose + k * axis for k in range(-count, count + 1) if k)

    def rivals(self) -> list[Candidate]:
        """The poses that are distinct from the best one, and that score almost as well.

        One that the prediction rules out counts only if it rules out the best one too.
        """
        best = self.best
        max_disagreement = CHI2_GATE if best.disagreement <= CHI2_GATE else math.inf
        min_score = best.score - _RIVAL_MARGIN - _RIVAL_FRACTION * abs(best.score)
        return [
            other
            for other in self.candidates[1:]
            if other.score > min_score
            and other.disagreement <= max_disagreement
            and rules_out(best.registration, other.registration)
        ]


def rules_out(first: Registration, second: Registration) -> bool:
    """Whether `second` is another pose than `first`, as far as the information of `first` says."""
    offset = second.pose - first.pose
    offset[2] = math.remainder(offset[2], math.tau)
    is_apart = not is_within(offset, _START_SPACING / 2, _ICP_REACH[1] / 2)
    return is_apart and bool(offset @ first.information @ offset > CHI2_GATE)
