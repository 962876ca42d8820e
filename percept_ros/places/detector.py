"""From a stream of frames to loop closures."""

from dataclasses import dataclass

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Frame
from percept_ros.places.features import Features, orb_features
from percept_ros.places.kernels.word_tree import WordTree
from percept_ros.places.parameters import LoopParameters
from percept_ros.places.table import LOOP_DTYPE
from percept_ros.places.verification import closure_probability, verify

_MIN_FEATURES = 20
_STILL_PIXELS = 2.0


@dataclass(eq=False)
class _Place:
    index: int
    stamp: float
    features: Features


class LoopDetector:
    """Recognises places that the camera has seen, left and come back to.

    It needs no vocabulary: its tree of words grows from the frames that it is given.
    `parameters` may be replaced at any time.
    """

    def __init__(self, parameters: LoopParameters | None = None, **values: object) -> None:
        self.parameters = (parameters or LoopParameters()).updated(values)
        self.correspondences = np.empty((0, 2, 2))
        """The latest closure's inliers in the query and the match, as shares of the size."""
        self.remembered = False
        """Whether the latest frame became a place, which later frames can match."""
        self._places: list[_Place] = []
        self._words = WordTree()
        self._left = 0  # So many of the places have gone out of view.
        self._next_index = 0

    def detect(self, frame: Frame, index: int | None = None) -> np.ndarray:
        """The frame's closure as one row of `LOOP_DTYPE`, or no row.

        `index` is the frame's number in the input. It counts the calls unless frames are skipped.
        """
        index = self._next_index if index is None else index
        if index < self._next_index:
            raise InputError(f"frame {index} comes after frame {self._next_index - 1}")
        self._next_index, self.remembered = index + 1, False
        query = _Place(index, frame.stamp, orb_features(frame.image, self.parameters.max_features))
        if len(query.features.points) < _MIN_FEATURES:
            return np.empty(0, LOOP_DTYPE)

        self._release_places(query)
        closure = self._best_closure(query)
        if not self._stands_still(query):
            self._places.append(query)
            self.remembered = True
        return closure

    def _release_places(self, query: _Place) -> None:
        """Makes places searchable once they are old enough and have gone out of view.

        Otherwise a slow or standing robot would close a loop with where it still is.
        """
        while self._left < len(self._places) and not self._accepts(
            len(verify(query.features, self._places[self._left].features)) * 2
        ):
            self._left += 1
        for place in self._places[self._words.places : self._left]:
            if not self._old_enough(place, query):
                break
            self._words.add(place.features.descriptors)

    def _best_closure(self, query: _Place) -> np.ndarray:
        scores = self._words.scores(query.features.descriptors)
        ranked = np.argsort(-scores, kind="stable")[: self.parameters.candidates]
        candidates = [self._places[i] for i in ranked if scores[i] > 0]
        verified = [
            (verify(query.features, place.features), place)
            for place in candidates
            if self._old_enough(place, query)
        ]
        if verified:
            inliers, match = max(verified, key=lambda result: len(result[0]))
            if self._accepts(len(inliers)):
                self.correspondences = inliers / [query.features.size, match.features.size]
                probability = closure_probability(len(inliers))
                row = query.index, match.index, query.stamp, match.stamp, probability, len(inliers)
                return np.array([row], LOOP_DTYPE)
        return np.empty(0, LOOP_DTYPE)

    def _stands_still(self, query: _Place) -> bool:
        """Whether most features are where they were in the latest place."""
        if self._left == len(self._places):
            return False
        now, before = (
            (place.features.points // _STILL_PIXELS).astype(int) @ [1, 1 << 16]
            for place in (query, self._places[-1])
        )
        return bool(np.isin(now, before).mean() > 0.6)

    def _old_enough(self, place: _Place, query: _Place) -> bool:
        return query.index - place.index > self.parameters.exclude_recent

    def _accepts(self, inliers: int) -> bool:
        return closure_probability(inliers) >= self.parameters.min_probability
