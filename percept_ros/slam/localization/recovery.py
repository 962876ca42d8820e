"""Schedules the searches for a robot whose pose is unknown or in doubt.

The search near the expected pose is quick, and runs at once. That of the whole map may run on an
executor, while the robot moves on. A pose is (x, y, yaw) in metres and radians.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future

import numpy as np

from percept_ros.core.futures import submit
from percept_ros.slam.localization.fit_monitor import Fit
from percept_ros.slam.localization.map_filter import Belief
from percept_ros.slam.localization.pose_search import PoseSearch, Verdict
from percept_ros.slam.localization.recent_scans import Query
from percept_ros.slam.motion import Step
from percept_ros.slam.relocalization.global_localizer import GlobalLocalizer, SearchBackoff

# While several poses fit, any new view may tell them apart. So a search is then due after this many
# keyframes at the latest, a number that grows by a factor each time. Both values are empirical.
_RIVAL_INTERVAL = 1.5
_RIVAL_INTERVAL_FACTOR = 1.15


class Recovery:
    """Searches the map of `localizer`. Without an `executor`, every search is done on return."""

    def __init__(self, localizer: GlobalLocalizer, executor: Executor | None) -> None:
        self._localizer, self._executor = localizer, executor
        self._backoff = SearchBackoff()
        self._has_rival = False  # That of the latest verdict.
        self._rival_interval = _RIVAL_INTERVAL
        self._new_keyframes = 0  # Since the latest search began.
        # The search of the whole map, and the robot's pose in the frame of that search's query.
        self._running: Future[Verdict] | None = None
        self._since_query = Belief(np.zeros(3), np.zeros((3, 3)))

    @property
    def is_running(self) -> bool:
        """Whether `finished` has yet to return the verdict of a search that has begun."""
        return self._running is not None

    def cancel(self) -> None:
        """Drops the result of any search that has begun, and makes the next one due at once."""
        if self._running:
            self._running.cancel()
        self._running, self._backoff = None, SearchBackoff()
        self._rival_interval = _RIVAL_INTERVAL

    def add_step(self, step: Step) -> None:
        """Records the robot's motion to the latest scan."""
        if self._running:
            self._since_query = self._since_query.moved(step)

    def is_due(self, moved: bool) -> bool:
        """Counts one scan, and returns whether to search. `moved` says that it is a keyframe."""
        self._new_keyframes += moved
        if self._running:
            return False
        has_news = self._has_rival and self._new_keyframes >= self._rival_interval
        return self._backoff.is_due(moved) or has_news

    def search(
        self, query: Query, prior: Belief | None, is_usual: Callable[[Fit], bool]
    ) -> Verdict:
        """Searches near `prior`, and returns that verdict.

        It is final if the prior is narrow, and a pose in it has a fit that `is_usual`. Otherwise a
        search of the whole map begins, whose verdict `finished` returns.
        """
        search = PoseSearch(self._localizer, query.merged(), prior)
        verdict = search.near_prior()
        self._since_query, self._new_keyframes = Belief(np.zeros(3), query.drift), 0
        if verdict.is_expected and search.covers_prior and is_usual(verdict.fit):
            self._has_rival = verdict.has_rival
            return self._at_latest_scan(verdict)
        self._running = submit(self._executor, search.in_whole_map)
        return self._at_latest_scan(verdict)

    def finished(self) -> Verdict | None:
        """Returns the verdict on the whole map once it is ready, for the robot's latest pose."""
        if not (self._running and self._running.done()):
            return None
        future, self._running = self._running, None
        verdict = future.result()
        self._has_rival = verdict.has_rival
        self._rival_interval *= _RIVAL_INTERVAL_FACTOR
        return self._at_latest_scan(verdict)

    def _at_latest_scan(self, verdict: Verdict) -> Verdict:
        return verdict._replace(
            belief=verdict.belief and verdict.belief.moved(Step(*self._since_query))
        )
