"""From a stream of frames to loop closures."""

import math
import weakref

import numpy as np

from percept_ros.core.camera import Camera
from percept_ros.core.errors import InputError, ParameterError
from percept_ros.core.measurements import Frame
from percept_ros.core.rows import Rows
from percept_ros.places.features import orb_features, working_image
from percept_ros.places.methods import make_method
from percept_ros.places.methods.base import Match, Query
from percept_ros.places.parameters import LoopParameters
from percept_ros.places.relative_pose import relative_pose
from percept_ros.places.store import Place, PlaceStore
from percept_ros.places.table import LOOP_DTYPE
from percept_ros.places.verification import share_a_view
from percept_ros.places.viewpoint import Viewpoint


class LoopDetector:
    """Recognises places that the camera has seen, left and come back to.

    `parameters` may be replaced at any time, except for those declared `fixed`. With a `camera`,
    closures carry the relative pose. Use it in a `with` block, or `close` it.
    """

    def __init__(self, parameters: LoopParameters | None = None, **values: object) -> None:
        self.parameters = p = (parameters or LoopParameters()).updated(values)
        if p.localize_only and not p.database:
            raise ParameterError("localize_only needs a database")
        self.camera: Camera | None = None
        self.correspondences = np.empty((0, 2, 2))
        """The latest closure's inliers in the query and the match, as shares of the size."""
        self.remembered = False
        """Whether the latest frame became a place, which later frames can match."""
        self._method = make_method(p)
        self._store = PlaceStore(p.database, p.localize_only)
        weakref.finalize(self, self._store.close)
        self._viewpoint = Viewpoint()
        self._next_index = self._matched = 0
        self._load_places()

    def __enter__(self) -> "LoopDetector":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def places(self) -> int:
        """How many places are known, those of earlier runs included."""
        return len(self._store)

    @property
    def similarities(self) -> tuple[np.ndarray, np.ndarray]:
        """This run's places as frame indices, and how much each looks like the latest frame."""
        scores = self._scores[self._earlier :]
        return self._frames.values[: len(scores)], scores

    def detect(self, frame: Frame, index: int | None = None) -> np.ndarray:
        """The frame's closure as one row of `LOOP_DTYPE`, or no row.

        `index` is the frame's number in the input. It counts the calls unless frames are skipped.
        """
        index = self._next_index if index is None else index
        if index < self._next_index:
            raise InputError(f"frame {index} comes after frame {self._next_index - 1}")
        self._next_index, self.remembered, self._scores = index + 1, False, np.empty(0)
        image = working_image(frame.image)
        self._viewpoint.update(image)
        if self._viewpoint.blank:
            return np.empty(0, LOOP_DTYPE)

        features = orb_features(image, self.parameters.max_features, self._method.frugal)
        features = self._viewpoint.of_the_world(features)
        here = Place(self._store.run, index, frame.stamp, features)
        signature = self._method.describe(image, features)
        query = Query(
            features,
            signature,
            self._viewpoint.moved,
            self._searchable(here),
            self._store,
            self.parameters.candidates,
        )
        self._scores, match = self._method.recognise(query)
        closure = self._closure(here, match)

        if query.moved and not self.parameters.localize_only:
            self._store.add(here, image, self.parameters.method, signature)
            self._method.add(signature, features)
            self._frames.append(index)
            self.remembered = True
        return closure

    def matched_picture(self) -> np.ndarray:
        """A small copy of the frame that the latest closure matched."""
        return self._store.picture(self._matched)

    def save(self, path: str = "") -> None:
        """Makes sure that the database is on the disk, or writes all places to a new one."""
        if not (path or self.parameters.database):
            raise ParameterError("there is no file to save to: set the parameter database")
        self._store.save(path)

    def reset(self) -> None:
        """Forgets every place, in the database too."""
        if self.parameters.localize_only:
            raise ParameterError("the places cannot be reset while localize_only is set")
        self._store.clear()
        self._method, self._viewpoint = make_method(self.parameters), Viewpoint()
        self._load_places()

    def close(self) -> None:
        self._store.close()

    def _load_places(self) -> None:
        for number in range(len(self._store)):
            features = self._store.place(number).features
            signature = self._store.signature(number, self.parameters.method)
            if signature is None:
                image = working_image(self._store.picture(number))
                signature = self._method.describe(image, features)
            self._method.add(signature, features)
        self._earlier = self._left = len(self._store)  # `_left` places have gone out of view.
        self._frames = Rows(np.intp)  # The index of each place of this run.
        self._scores = np.empty(0)

    def _searchable(self, here: Place) -> int:
        """How many of the first places are old enough to match, and have gone out of view.

        Otherwise a slow robot would close a loop with where it still is.
        """
        while self._viewpoint.moved and self._left < len(self._store):
            if share_a_view(here.features, self._store.place(self._left).features):
                break
            self._left += 1
        old = int(self._frames.values.searchsorted(here.frame - self.parameters.exclude_recent))
        return min(self._left, self._earlier + old)

    def _closure(self, here: Place, match: Match | None) -> np.ndarray:
        if match is None or match.verdict.contradicted:
            return np.empty(0, LOOP_DTYPE)
        probability = 1 / (1 + math.exp(min(-match.log_odds, 700)))
        if probability < self.parameters.min_probability:
            return np.empty(0, LOOP_DTYPE)
        self._matched, self.correspondences = match.place, match.verdict.pairs
        there = self._store.place(match.place)
        pose = relative_pose(match.verdict.pairs, self.camera) if self.camera else np.zeros(7)
        row = here.frame, there.frame, here.stamp, there.stamp, probability, match.verdict.inliers
        return np.array([(*row, here.run - there.run, *pose)], LOOP_DTYPE)
