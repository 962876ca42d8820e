"""Registers a scan against the local map, and decides whether the result can be believed.

Most scans agree with the predicted pose and with the map, and take one registration. In any other
case several poses are compared, and the scan is refused if none of them fits.

A pose is (x, y, yaw) in metres and radians, and an information matrix is an inverse covariance.
Both are in the local map's frame. A surfel is a row (x, y, nx, ny): a point and its normal. The
inlier ratio, `fit` in a `Registration`, is the fraction of a scan's surfels that lie on the map.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from percept_ros.geometry.poses import between, is_within
from percept_ros.maps.lines import segments
from percept_ros.maps.lines.fusion import fuse
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.kernels.gaussians import fuse_poses, invert_matrix
from percept_ros.slam.kernels.icp import compute_inlier_ratio
from percept_ros.slam.registration.correlative import ScoreGrid
from percept_ros.slam.registration.icp import Registration, prediction_error, register_icp
from percept_ros.slam.registration.lines import (
    MAX_LINE_POSITION_STD,
    MIN_LINE_INLIER_RATIO,
    register_lines,
)
from percept_ros.slam.registration.ndt import NdtReference
from percept_ros.slam.tracking.candidates import CHI2_GATE, CandidateRanking, Inertia, rules_out
from percept_ros.slam.tracking.local_map import LocalMap, Observation, find_conflict

# All values below are empirical. They were set on the drives of `simulation.faulty_drive` and on
# the Radish laser logs.

MIN_MATCHED_SURFELS = 5
"""A scan with fewer surfels on the map than this says nothing about the pose."""

# Added to the prediction's covariance (from m, m, rad) for the registration, so that the result
# shows what the scan says even if odometry claims to be exact.
_LOOSENESS = np.diag([0.05, 0.05, 0.05]) ** 2
# For `lines` registration, a segment merges with a longer one if it is this near (m) to that one's
# line. It is the default of the parameter `flatness`.
_WALL_MERGE_DISTANCE = 0.03

# A pose is in doubt if its inlier ratio falls below this fraction of the moving average, or if its
# share of conflicts with free space exceeds the moving average by this. The weight of each scan
# makes the averages span about five scans.
_DOUBTFUL_FRACTION = 0.7
_DOUBTFUL_CONFLICT = 0.2
_AVERAGE_WEIGHT = 0.2
# It is also in doubt if that ratio falls by this much while the pose stays within the tolerance (m,
# rad). That is the first sign of a robot that is carried along a corridor.
_DOUBTFUL_DROP_AT_REST = 0.08
_REST_TOLERANCE = 0.02, 0.02
# While the scans agree with proven odometry, one in this many is tested against free space.
_ROUTINE_SCANS_PER_CHECK = 4
# The usual conflict fades by this factor at each such test.
_CONFLICT_FADING = 0.998
# A scan is refused if its share exceeds the usual one by this, with at least this many surfels in
# conflict, and at least this many for each one that agrees.
_MAX_CONFLICT = 0.4
_MIN_CONFLICTING_SURFELS = 15
_MIN_CONFLICT_RATIO = 0.15
# It is not if proven odometry agrees, and the inlier ratio is above this fraction of its average.
_STEADY_FRACTION = 0.9
# After scans were missing or refused, a pose needs this fraction of the average inlier ratio, and a
# smaller conflict.
_MIN_RELATIVE_RATIO = 0.3
_MAX_CONFLICT_AFTER_GAP = 0.15
# If it contradicts the prediction as well, it needs the support of this many surfels.
_MIN_OVERRULING_EVIDENCE = 12
# A position that odometry or inertia rules out is believed only if the scan fixes it to this
# standard deviation (m), which takes one surfel of full weight. Less may be a chance match of
# clutter.
_MAX_JUMP_STD = 0.04

# In a crowd and without odometry, a direction counts as measured up to this standard deviation (m),
# a match keeps this fraction of its information, and it needs this many surfels on the map.
_MAX_STD_IN_CROWD = 0.035
_INFORMATION_FRACTION_IN_CROWD = 0.25
_MIN_MATCHED_IN_CROWD = 18

# The search window, to either side of the prediction: three standard deviations, within these
# limits (m, rad). It is wide in rotation, where a sudden error is most likely.
_SEARCH_RADIUS = 1.0, 4.0
_SEARCH_ROTATION = 1.6, math.pi
# The search scores each pose from 0 to 1, by how near the scan's points come to the map's. This is
# its minimum score.
_MIN_SEARCH_SCORE = 0.35
# ICP finds the pose by itself if the prediction misplaces a point by less than this (m).
_MAX_CERTAIN_ERROR = 0.25


class ScanMatch(NamedTuple):
    """The outcome of matching one scan."""

    registration: Registration
    """The best pose by the scan alone, with its information."""
    fits: bool
    """Whether that can be believed."""
    conflicts: bool = False
    """Whether the scan contradicts the map, and does not merely show too little of it."""
    overrules: bool = False
    """Whether the scan has shown the prediction to be wrong."""


class ScanMatcher:
    """Matches successive scans to `local_map`, which may change between them."""

    def __init__(self, local_map: LocalMap) -> None:
        self.local_map = local_map
        self.usual_conflict = 0.0
        """The largest share of conflicts with free space that recent accepted scans have had.

        It is high where the scene changes by itself, as where the laser sees the ground at times.
        """
        # Other forms of the local map, each built when it is first needed, and the tree of surfels
        # that they were made from.
        self._forms: dict[str, Any] = {}
        self._source_tree = local_map.tree
        self._average_ratio = 1.0
        self._average_conflict = 0.0
        self._rest = np.zeros(3), 0.0  # A pose at which the robot stands, and its inlier ratio.
        self._routine_count = 0  # Of the scans in a row that agreed with proven odometry.

    def match(
        self,
        scan: ProcessedScan,
        guess: np.ndarray,
        covariance: np.ndarray,
        method: str,
        other_guesses: Callable[[], Sequence[np.ndarray]],
        is_continuous: bool,
        inertia: Inertia | None,
    ) -> ScanMatch:
        """Matches `scan` by the registration `method`.

        `guess` is the predicted pose and `covariance` its (3, 3) covariance. `other_guesses` gives
        poses to try if that fails. `is_continuous` says that the previous scan is recent, and fit.
        `inertia` is None unless the robot's speed is known.
        """
        result = self._register(scan, guess, covariance + _LOOSENESS, method)
        if len(scan.surfels) < MIN_MATCHED_SURFELS:
            return ScanMatch(result, fits=False)
        var_x, var_y, var_yaw = covariance.diagonal().tolist()
        is_certain = prediction_error(max(var_x, var_y), var_yaw) < _MAX_CERTAIN_ERROR
        is_blind_guess = not is_continuous and not is_certain
        _, disagreement = fuse_poses(guess, covariance, result.pose, result.information)
        is_doubtful = is_blind_guess or result.fit < _DOUBTFUL_FRACTION * self._average_ratio
        is_doubtful |= self._fades_at_rest(guess, result.fit)
        is_routine = inertia and is_certain and not is_doubtful and disagreement <= CHI2_GATE
        self._routine_count = self._routine_count + 1 if is_routine else 0
        if self._routine_count % _ROUTINE_SCANS_PER_CHECK:
            self._average_ratio += _AVERAGE_WEIGHT * (result.fit - self._average_ratio)
            return ScanMatch(result, result.fit * len(scan.surfels) >= MIN_MATCHED_SURFELS)

        seen, reference = Observation.of_scan(scan), self.local_map.observation.latest_only()
        conflict = find_conflict(reference, seen, result.pose).share
        is_doubtful |= conflict > self._average_conflict + _DOUBTFUL_CONFLICT
        if is_doubtful or disagreement > CHI2_GATE:
            ranking = CandidateRanking(self.local_map, seen, guess, covariance, inertia)
            ranking.add(result)
            if disagreement > CHI2_GATE:
                ranking.add(self._register(scan, guess, covariance, "icp"))
                if inertia:  # Even that may have followed something that moves.
                    fit = compute_inlier_ratio(self.local_map.tree, scan.surfels, guess)
                    ranking.add(Registration(guess, np.zeros((3, 3)), fit))
            if is_doubtful:
                ranking.add_from(other_guesses())
                self._search(ranking, scan, guess, covariance)
            match = self._judge(
                ranking, seen, is_continuous, is_blind_guess, bool(inertia and is_certain)
            )
            if not match.fits:
                return match
            result = match.registration
            conflict = find_conflict(reference, seen, result.pose).share
        else:
            match = ScanMatch(result, result.fit * len(scan.surfels) >= MIN_MATCHED_SURFELS)
        if match.overrules or (inertia and inertia.violation(result.pose) == 1):
            result = _without_weak_direction(result, (result.pose - guess)[:2], _MAX_JUMP_STD)
            _, disagreement = fuse_poses(guess, covariance, result.pose, result.information)
            match = match._replace(registration=result, overrules=disagreement > CHI2_GATE)
        self._average_ratio += _AVERAGE_WEIGHT * (result.fit - self._average_ratio)
        self._average_conflict += _AVERAGE_WEIGHT * (conflict - self._average_conflict)
        self.usual_conflict = max(_CONFLICT_FADING * self.usual_conflict, conflict)
        return match

    def _fades_at_rest(self, guess: np.ndarray, fit: float) -> bool:
        """Whether the inlier ratio has fallen by another notch while the pose has stood still."""
        pose, reference = self._rest
        if not is_within(between(pose, guess), *_REST_TOLERANCE):
            self._rest = guess, max(fit, self._average_ratio)
            return False
        fades = fit < reference - _DOUBTFUL_DROP_AT_REST
        self._rest = pose, fit if fades else max(fit, reference)
        return fades

    def _judge(
        self,
        ranking: CandidateRanking,
        seen: Observation,
        is_continuous: bool,
        is_blind_guess: bool,
        is_confirmed: bool,
    ) -> ScanMatch:
        """Decides on the best candidate for the scan that shows `seen`.

        `is_blind_guess` says that the prediction is vague and follows a gap or a refused scan, and
        `is_confirmed` that it is precise and comes from proven odometry.
        """
        best = ranking.best
        result, (share, passed, hit) = best.registration, best.conflict
        if result.fit < _MIN_RELATIVE_RATIO * self._average_ratio:
            # So little agrees that the far surfaces must have a say too.
            observation = self.local_map.observation
            share, passed, hit = find_conflict(observation, seen, result.pose, math.inf)
        overrules = best.disagreement > CHI2_GATE
        is_strict = is_blind_guess or (overrules and not is_continuous)
        excess = share - self.usual_conflict
        if is_strict:
            conflicts = excess > _MAX_CONFLICT_AFTER_GAP
            # Outdoors a right pose has conflicts too. A crowd excuses none, as it hides much.
            is_steady = self.usual_conflict < _MAX_CONFLICT_AFTER_GAP or self.local_map.is_crowded
            conflicts |= is_steady and best.is_far and not best.conflict.is_slight
        else:
            conflicts = excess > _MAX_CONFLICT and passed > max(
                _MIN_CONFLICTING_SURFELS, _MIN_CONFLICT_RATIO * hit
            )
        if is_confirmed and not overrules and result.fit > _STEADY_FRACTION * self._average_ratio:
            conflicts = False  # Odometry and most of the scan agree, so the scene has changed.
        fits = not conflicts and result.fit * len(seen.surfels) >= MIN_MATCHED_SURFELS
        if is_strict:
            fits = fits and result.fit > _MIN_RELATIVE_RATIO * self._average_ratio
            fits = fits and (not overrules or best.evidence > _MIN_OVERRULING_EVIDENCE)
            # Where the scan slides along bare walls, a rival has nothing to set against the best.
            fits = fits and not any(rules_out(r.registration, result) for r in ranking.rivals())
        return ScanMatch(result, fits, conflicts, overrules)

    def _search(
        self,
        ranking: CandidateRanking,
        scan: ProcessedScan,
        guess: np.ndarray,
        covariance: np.ndarray,
    ) -> None:
        """Adds the candidates that a search of a window around `guess` finds."""
        var_x, var_y, var_yaw = covariance.diagonal()
        radius = float(np.clip(3 * math.sqrt(max(var_x, var_y)), *_SEARCH_RADIUS))
        max_rotation = float(np.clip(3 * math.sqrt(var_yaw), *_SEARCH_ROTATION))
        grid = self._form("grid", lambda surfels: ScoreGrid(surfels[:, :2], _SEARCH_RADIUS[1]))
        if match := grid.search(scan.surfels, guess, radius, max_rotation, _MIN_SEARCH_SCORE):
            ranking.add_from([match.pose])
        ranking.add_along_weakest_direction(radius)

    def _register(
        self, scan: ProcessedScan, guess: np.ndarray, covariance: np.ndarray, method: str
    ) -> Registration:
        """Registers `scan` with a prior. ICP stands in if the lines are not enough."""
        tree, prior = self.local_map.tree, invert_matrix(covariance)
        result = None
        if method == "lines":
            walls = self._form(method, lambda _: self._merged_walls())
            result = register_lines(walls, scan.segments, guess, prior)
            if result.fit < MIN_LINE_INLIER_RATIO or result.weakest_std > MAX_LINE_POSITION_STD:
                result = None
        elif method == "ndt":
            result = self._form(method, NdtReference).register(scan.surfels[:, :2], guess, prior)
            result = result.with_endpoint_error(scan.endpoint_std)
        if result is not None:
            # Each method defines its `fit` differently, and the thresholds here assume ICP's.
            return replace(result, fit=compute_inlier_ratio(tree, scan.surfels, result.pose))
        var_x, var_y, var_yaw = (covariance - _LOOSENESS).diagonal().tolist()
        initial_error = prediction_error(max(var_x, var_y, 0), max(var_yaw, 0))
        result = register_icp(tree, scan.surfels, guess, prior, initial_error)
        return result.with_endpoint_error(scan.endpoint_std)

    def _form(self, name: str, build: Callable[[np.ndarray], Any]) -> Any:
        """The form `name` of the local map, which `build` makes from its surfels."""
        if self._source_tree is not self.local_map.tree:
            self._forms, self._source_tree = {}, self.local_map.tree
        if name not in self._forms:
            self._forms[name] = build(self._source_tree.surfels)
        return self._forms[name]

    def _merged_walls(self) -> np.ndarray:
        """The line segments of the local map's keyframes, merged in its frame."""
        walls = [segments.transform(k.pose, k.scan.segments) for k in self.local_map.keyframes]
        return fuse(np.concatenate(walls), _WALL_MERGE_DISTANCE)


def discount_for_crowd(match: ScanMatch, surfel_count: int) -> ScanMatch:
    """Returns what a match of this many surfels is worth in a crowd, if no odometry checks it.

    Some of the matched surfels are people who keep pace with the robot. They must not seem to fix a
    direction that the walls leave open.
    """
    result = match.registration
    _, directions = np.linalg.eigh(result.information[:2, :2])
    result = _without_weak_direction(result, directions[:, 0], _MAX_STD_IN_CROWD)
    result = replace(result, information=_INFORMATION_FRACTION_IN_CROWD * result.information)
    fits = match.fits and result.fit * surfel_count >= _MIN_MATCHED_IN_CROWD
    return match._replace(registration=result, fits=fits)


def _without_weak_direction(
    result: Registration, direction: np.ndarray, max_std: float
) -> Registration:
    """Removes the information along the (x, y) `direction`, if it is weaker than `max_std` (m)."""
    axis = np.append(direction, 0)
    weighted = result.information @ axis
    strength = axis @ weighted
    if not 0 < strength < axis @ axis / max_std**2:
        return result
    return replace(result, information=result.information - np.outer(weighted, weighted) / strength)
