"""Which known objects an image shows, and where."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from percept_ros.core.measurements import Frame
from percept_ros.objects.alignment import align
from percept_ros.objects.catalogue import Catalogue, Model
from percept_ros.objects.features import Features, fitted, sift, stretched
from percept_ros.objects.parameters import ObjectParameters
from percept_ros.objects.poses import corners_of, inliers, match, project, propose
from percept_ros.objects.table import OBJECT_DTYPE

_TRIES = 3  # Poses of one object that may fail.
_SAME_PLACE = 0.7  # intersection over union


@dataclass(frozen=True, eq=False)
class _Sighting:
    number: int
    homography: np.ndarray
    outline: np.ndarray
    inliers: int
    score: float


class ObjectRecognizer:
    def __init__(self, catalogue: Catalogue, parameters: ObjectParameters | None = None) -> None:
        self.catalogue, self.parameters = catalogue, parameters or ObjectParameters()

    def recognize(self, frame: Frame, index: int = 0) -> np.ndarray:
        """A row of `OBJECT_DTYPE` for each object in view, and for each copy of one, best first."""
        limits, models = self.parameters, self.catalogue.models
        image, reduction = fitted(frame.image, limits.max_side)
        image = stretched(image)
        seen = sift(image, limits.max_features)
        owners, weights = self.catalogue.votes(seen.descriptors)
        sightings: list[_Sighting] = []
        untried, absent = np.ones(len(models), bool), 0
        while untried.any() and absent < limits.shortlist and len(seen):
            tally = np.bincount(owners, weights, len(models))
            number = int(np.where(untried, tally, -1).argmax())
            found = list(self._sightings(number, models[number], image, seen))
            untried[number], absent = False, absent + (not found)
            for sighting in found:  # Its stray votes would keep smaller objects off the list.
                weights[_within(sighting.outline, seen.points)] *= 0.3
            sightings += found

        rows = []
        for sighting in _best_of_each_place(sightings):
            model = models[sighting.number]
            whole = np.linalg.inv(reduction) @ sighting.homography @ model.reduction
            place = *project(whole, corners_of(model.size)).ravel(), *whole.ravel() / whole[2, 2]
            rows.append(
                (index, frame.stamp, sighting.number, sighting.inliers, sighting.score, *place)
            )
        return np.array(rows, OBJECT_DTYPE)

    def _sightings(
        self, number: int, model: Model, image: np.ndarray, seen: Features
    ) -> Iterator[_Sighting]:
        matches, limits, failures = match(model.views, seen), self.parameters, 0
        while failures < _TRIES and len(matches) >= limits.min_inliers:
            homography, spent = propose(matches, limits.min_inliers)
            if not len(spent):
                return
            aligned = None if homography is None else align(model.picture, image, homography)
            agreeing = inliers(aligned.homography, matches) if aligned else spent[:0]
            if (
                aligned
                and aligned.score >= limits.min_score
                and len(agreeing) >= limits.min_inliers
            ):
                outline = project(aligned.homography, corners_of(model.picture.shape[::-1]))
                yield _Sighting(number, aligned.homography, outline, len(agreeing), aligned.score)
                spent = np.append(spent, inliers(aligned.homography, matches, 20))
            else:
                failures += 1
            matches = matches[np.setdiff1d(np.arange(len(matches)), spent)]


def _within(outline: np.ndarray, points: np.ndarray) -> np.ndarray:
    sides, offsets = np.roll(outline, -1, axis=0) - outline, points[:, None] - outline
    return (sides[:, 0] * offsets[..., 1] > sides[:, 1] * offsets[..., 0]).all(axis=1)


def _best_of_each_place(sightings: list[_Sighting]) -> list[_Sighting]:
    """Two objects that look alike are both found on one of them."""

    def overlap(one: _Sighting, other: _Sighting) -> float:
        a, b = one.outline.astype(np.float32), other.outline.astype(np.float32)
        common = cv2.intersectConvexConvex(a, b)[0]
        if np.abs(a - b).max() < 2:  # OpenCV's intersection is unsure of sides that coincide.
            return 1.0
        return float(common / max(cv2.contourArea(a) + cv2.contourArea(b) - common, 1))

    kept: list[_Sighting] = []
    for sighting in sorted(sightings, key=lambda sighting: -sighting.score):
        if all(overlap(sighting, other) < _SAME_PLACE for other in kept):
            kept.append(sighting)
    return kept
