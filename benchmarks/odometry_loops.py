"""Loop closures with the landmarks of visual odometry: python benchmarks/odometry_loops.py"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from measure import print_table

from percept_ros import Frame
from percept_ros.odometry import VisualOdometry
from percept_ros.places import LoopDetector
from percept_ros.simulation.facades import CAMERA, house, market, poster, visit

Visit = list[tuple[Frame, np.ndarray]]

KNOWN = range(6)
REVISITED = 0, 1, 10, 2, 3, 11, 4, 5
KEPT = 6  # frames of a visit; the odometry starts in those before.
_visits = itertools.count()


def with_landmarks(frames: Sequence[Frame]) -> Visit:
    odometry, first_id, seen = VisualOdometry(CAMERA), 10_000 * next(_visits), []
    for frame in frames:
        odometry.track(frame)
        seen.append((frame, odometry.landmarks()))
        seen[-1][1]["id"] += first_id
    return seen[-KEPT:]


def closures(visits: Sequence[Visit], **parameters: object) -> np.ndarray:
    with LoopDetector(None, exclude_recent=2 * KEPT, **parameters) as detector:
        detector.camera = CAMERA
        frames = itertools.chain(*visits)
        return np.concatenate([detector.detect(frame, None, marks) for frame, marks in frames])


def from_the_side() -> Iterator[list[object]]:
    known = [with_landmarks(visit(house(seed), 0, 10)) for seed in KNOWN]
    houses = np.repeat([*KNOWN, *REVISITED], KEPT)
    for degrees, distance in itertools.product((45, 60), (8, 12)):
        again = [
            with_landmarks(visit(house(s), np.radians(degrees), 10, distance)) for s in REVISITED
        ]
        cells = []
        for orthophotos in (False, True):
            found = closures(known + again, orthophotos=orthophotos)
            true = houses[found["query"]] == houses[found["match"]]
            cells += [
                f"{true.sum()} ({np.count_nonzero(found['inliers_3d'][true])})",
                (~true).sum(),
            ]
        yield [f"{degrees}°, {distance} m", *cells]


def posters() -> Iterator[list[object]]:
    places = [market(seed) for seed in KNOWN]
    known = [with_landmarks(visit(place, 0, 10)) for place in places]
    for name, scenes in (("the place", places), ("its poster", map(poster, places))):
        visits = known + [with_landmarks(visit(scene, 0.1, 10)) for scene in scenes]
        yield [name, len(closures(visits, check_3d=False)), len(closures(visits))]


if __name__ == "__main__":
    frames = f"of {len(KNOWN) * KEPT} frames"
    header = ["revisit", "without orthophotos", "false", "with", "false"]
    print_table(f"Recognised {frames} (with a full pose)", header, from_the_side())
    print_table(f"Accepted {frames}", ["seen", "in 2D", "in 3D too"], posters())
