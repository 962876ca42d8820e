"""Finds the robot in SLAM's map: when a saved map is resumed, and after the robot was lost.

Until the robot is found, a tracker follows it by laser odometry and its keyframes are held back.
At intervals, the tracker's local map is matched against the map. After a match, `LineSlam` adds the
keyframes to the pose graph. A pose is (x, y, yaw) in metres and radians.
"""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.core.futures import submit
from percept_ros.geometry.poses import between, compose, invert
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.kernels.gaussians import (
    compose_covariance,
    fuse_poses,
    invert_matrix,
    rotate_matrix,
)
from percept_ros.slam.motion import Step
from percept_ros.slam.parameters import SlamParameters
from percept_ros.slam.relocalization.global_localizer import SearchBackoff
from percept_ros.slam.relocalization.map_search import FoundPose, MapSearch, Verdict
from percept_ros.slam.state import SlamState
from percept_ros.slam.tracker import MIN_SURFELS, Keyframe, Tracker
from percept_ros.slam.tracking.candidates import CHI2_GATE
from percept_ros.slam.tracking.local_map import Observation

# The values below were chosen, not fitted to data.
# If this many searches have found nothing, the robot is taken to be in new territory, at the pose
# that odometry gives. Its covariance is scaled by a factor, as no scan has checked it, and by a
# larger one if the map hints that the wheels have slipped.
_SEARCHES_BEFORE_ODOMETRY = 3
_UNCHECKED_COVARIANCE_FACTOR = 4
_SLIP_COVARIANCE_FACTOR = 25
# Without odometry, a guess is allowed only while its standard deviations are below this (m, rad).
_MAX_BRIEF_LOSS_STD = 0.6
# After driving this far (m) unseen, slip can explain a conflict with the map. After less, a search
# near the odometry's pose covers any slip, so a conflict means that the robot was carried.
_FAR_DRIVE = 3.0
# The keyframes that are held back are dropped at this number, which bounds the memory of a robot
# that stays lost. It is 2 km of driving at the default spacing.
_MAX_HELD_KEYFRAMES = 5000


class Relocalization(NamedTuple):
    """Where the robot was found in the map."""

    pose: np.ndarray
    """The current pose of the robot's base in the map."""
    covariance: np.ndarray
    """Its (3, 3) covariance."""
    after: int
    """The index of the map's keyframe to which the first one that was held back is attached."""


class Loss(NamedTuple):
    """How a robot that was building a map got lost."""

    tracker: Tracker
    """The tracker, which has just restarted."""
    map: "Future[tuple[SlamState, np.ndarray]]"
    """The map, and the pose in it of the last keyframe before the loss."""
    submit: Callable[[Callable[[], Any]], Future]
    """Runs a function, once `map` is done, and on one thread at a time."""


class Relocalizer:
    """Tracks the robot and searches for it in a map.

    `survey` is a saved state, or the `Loss` of a robot that was mapping. Raises InputError if a
    saved state has too few points to search in.
    """

    def __init__(self, survey: SlamState | Loss, parameters: SlamParameters) -> None:
        self.keyframes: list[Keyframe] = []
        """The keyframes that are held back. The first one's step starts at the map's last."""
        self.submit: Callable[[Callable[[], Any]], Future] = partial(submit, None)
        """Runs a search. By default it does so at once."""
        self.is_resuming = isinstance(survey, SlamState)
        """Whether the map is from an earlier run."""
        # The newest held keyframe's pose relative to the map's last, as far as it can be guessed.
        self._chain = Step(np.zeros(3), np.zeros((3, 3)))
        self._has_initial_pose = parameters.first_pose is not None
        self._is_bridged = not self.is_resuming  # Whether that guess may be relied on.
        self._drove_far = False  # Whether the wheels have covered a long way unseen.
        self._search: MapSearch | None = None
        self._hints: deque[float] = deque(maxlen=1)  # The stamp of the camera's latest match.
        if isinstance(survey, Loss):
            tracker, self._map, self.submit = survey
        else:
            tracker = Tracker(parameters)
            self._map = submit(None, lambda: (survey, survey.poses[-1]))
            self._search = MapSearch(survey)
            if len(self._search.surfels) < MIN_SURFELS:
                raise InputError("the saved map is empty, so mapping cannot resume from it")
            if (start := parameters.first_pose) is not None:
                self._chain = Step(between(survey.poses[-1], start), np.zeros((3, 3)))
        self.tracker = tracker
        """The laser odometry that follows the robot meanwhile."""
        self._usual_conflict = tracker.usual_conflict
        # The search that is running, and the tracker's pose when it began.
        self._running: tuple[Future[FoundPose | None], np.ndarray] | None = None
        self._start_holding()

    @property
    def saved_state(self) -> SlamState:
        """The map's keyframes and pose graph."""
        return self._map.result()[0]

    @property
    def offset_guess(self) -> np.ndarray:
        """A guess of the robot's current pose in the frame of the map's last keyframe."""
        return compose(self._chain.motion, self.tracker.offset)

    def pose_guess(self) -> np.ndarray:
        """Returns a guess of the robot's current pose in the map.

        It assumes that a resumed run started at `initial_pose`, or else at the last saved keyframe.
        """
        return compose(self._map.result()[1], self.offset_guess)

    def process(self, scan: ProcessedScan, odometry: np.ndarray | None) -> Relocalization | None:
        """Tracks `scan`, and then calls `update`.

        `odometry` is the base's pose in the odometry frame, or None.
        """
        return self.update(self.tracker.track_scan(scan, odometry))

    def add_closure(self, query_stamp: float, match_stamp: float) -> None:
        """Takes a camera's hint that it saw at `query_stamp` what it had seen at `match_stamp` (s).

        If that leads from the held keyframes into the map, the place is searched. Any thread may
        call this.
        """
        first = self.keyframes[:1]
        if first and not self.is_resuming and match_stamp < first[0].view.stamp <= query_stamp:
            self._hints.append(match_stamp)

    def update(self, keyframe: Keyframe | None) -> Relocalization | None:
        """Takes the tracker's latest result, and searches if that is due. Returns None until found.

        On success, the first of `keyframes` is made relative to one of the map's.
        """
        tracker = self.tracker
        if keyframe:
            if tracker.has_restarted or len(self.keyframes) >= _MAX_HELD_KEYFRAMES:
                self._start_holding()
                is_brief = keyframe.covariance.diagonal().max() < _MAX_BRIEF_LOSS_STD**2
                self._is_bridged &= bool(tracker.is_bridged or is_brief)
                is_driven = self._is_bridged and tracker.is_bridged
                self._drove_far = is_driven and math.hypot(*keyframe.step[:2]) > _FAR_DRIVE
            covariance = compose_covariance(*self._chain, keyframe.step, keyframe.covariance)
            self._chain = Step(compose(self._chain.motion, keyframe.step), covariance)
            if not self.keyframes:
                self._first_pose = tracker.pose
            self.keyframes.append(keyframe)
        # While the robot moves, searches are due sooner.
        has_hint = bool(keyframe and self._hints)
        is_idle = not (self._running or tracker.is_lost)
        if is_idle and (has_hint or self._backoff.is_due(keyframe is not None)):
            hint = self._hints.pop() if self._hints else None
            self._search_count += not has_hint
            covariance = compose_covariance(*self._chain, tracker.offset, tracker.covariance)
            guess = Step(self.offset_guess, covariance)
            query = tracker.observation_in_base_frame()
            may_guess = self._search_count >= _SEARCHES_BEFORE_ODOMETRY
            search = partial(self._find, query, guess, self._is_bridged, may_guess, hint)
            self._running = self.submit(search), tracker.pose
        if not (self._running and self._running[0].done()):
            return None
        (future, query_pose), self._running = self._running, None
        if found := future.result():
            return self._attach(found, query_pose)
        # Odometry that the map has contradicted so far is not believed later either.
        self._is_bridged &= self._drove_far or self._search_count < _SEARCHES_BEFORE_ODOMETRY
        return None

    def _start_holding(self) -> None:
        """Drops the keyframes that were held back, and any search for them."""
        self.keyframes = []
        self._first_pose = np.zeros(3)  # Of the first held keyframe, in the tracker's frame.
        self._backoff = SearchBackoff()  # Spaces the searches ever further apart.
        self._search_count = 0
        self._running = None

    def _find(
        self,
        query: Observation,
        offset: Step,
        is_bridged: bool,
        may_guess: bool,
        hint: float | None,
    ) -> FoundPose | None:
        """Searches for `query`, whose pose relative to the map's last keyframe may be `offset`.

        `is_bridged` says that the motion supports `offset`, and `may_guess` that this is enough if
        the map cannot confirm it. `hint` is the stamp (s) of a place that a camera has recognised.
        """
        state, last_pose = self._map.result()
        search = self._search = self._search or MapSearch(state, self._usual_conflict)
        guess = compose(last_pose, offset.motion)
        if self.is_resuming:
            return search.find_in_saved_map(query, guess if self._has_initial_pose else None)
        covariance = rotate_matrix(offset.covariance, last_pose[2])
        if is_bridged and (found := search.find_by_odometry(query, guess, covariance)):
            return found
        verdict = search.judge(query, guess)
        if verdict is not Verdict.POSSIBLE:
            covariance = _SLIP_COVARIANCE_FACTOR * covariance
        else:
            covariance = _UNCHECKED_COVARIANCE_FACTOR * covariance
        found = None if hint is None else search.find_around_stamp(query, hint)
        if found := found or search.find_anywhere(query, guess):
            # A place that the robot cannot have reached only looks alike, unless it was carried.
            information = invert_matrix(found.covariance)
            _, disagreement = fuse_poses(guess, covariance, found.pose, information)
            was_carried = verdict is Verdict.REFUTED and not self._drove_far
            if disagreement < CHI2_GATE or was_carried:
                return found
        if is_bridged and may_guess and verdict is not Verdict.REFUTED:
            return FoundPose(guess, covariance, is_guess=True)
        return None

    def _attach(self, found: FoundPose, query_pose: np.ndarray) -> Relocalization:
        """Links the held keyframes to the map. `query_pose` is the tracker's pose at `found`."""
        state, last_pose = self._map.result()
        to_first = between(query_pose, self._first_pose)
        first_pose = compose(found.pose, to_first)
        covariance = compose_covariance(found.pose, found.covariance, to_first, np.zeros((3, 3)))
        anchor = last_pose if found.is_guess else first_pose
        nearest = int(np.hypot(*(state.poses[:, :2] - anchor[:2]).T).argmin())
        node_pose = state.poses[nearest]
        self.keyframes[0] = Keyframe(
            self.keyframes[0].view,
            between(node_pose, first_pose),
            rotate_matrix(covariance, -node_pose[2]),
        )
        pose = compose(compose(found.pose, invert(query_pose)), self.tracker.pose)
        return Relocalization(pose, found.covariance + state.covariances[nearest], nearest)
