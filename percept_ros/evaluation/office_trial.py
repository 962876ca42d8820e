"""The benchmark of laser line extraction: many random simulated offices, each scanned once."""

from collections.abc import Callable, Iterable

import numpy as np

from percept_ros.core.measurements import Scan
from percept_ros.evaluation.lines import LineScore
from percept_ros.evaluation.short_faces import ShortFaceScore
from percept_ros.simulation.floor_plans import office
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.world import World


class OfficeTrial:
    """One office and one scan for each seed, on which several extractors can be compared.

    `scene` returns the floor plan and the laser's pose for a seed.
    """

    def __init__(
        self,
        laser: Laser,
        seeds: Iterable[int],
        scene: Callable[[int], tuple[World, np.ndarray]] = office,
    ) -> None:
        self.laser = laser
        """The simulated laser that took the scans."""
        self.scenes = []
        """For each seed: the office's floor plan (a `World`) and the laser's pose (x, y, yaw)."""
        self.scans = []
        """For each seed: the noisy scan."""
        for seed in seeds:
            world, pose = scene(seed)
            self.scenes.append((world, pose))
            # The 1 gives the noise a random stream of its own, independent of the office's.
            self.scans.append(laser.scan(world, pose, np.random.default_rng([seed, 1])))

    def score(self, extract: Callable[[Scan], np.ndarray], at_segment: bool = False) -> LineScore:
        """Runs `extract` on every scan, and scores the lines it returns against the true walls.

        Each line is a row of `lines.table.LINE_DTYPE`: an infinite line and the segment of it that
        was seen. It matches a wall if it is close in both angle and position. With `at_segment`,
        the error in position is the distance of the segment's midpoint from the wall's line.
        Otherwise it is the error in r, the infinite line's distance from the laser.
        """
        score = LineScore(at_segment)
        for scan, (world, pose) in zip(self.scans, self.scenes, strict=True):
            score.add(extract(scan), world, pose, self.laser)
        return score

    def score_short_faces(self, extract: Callable[[Scan], np.ndarray]) -> ShortFaceScore:
        """Runs `extract` on every scan, and scores its lines by where their segments lie."""
        score = ShortFaceScore()
        for scan, (world, pose) in zip(self.scans, self.scenes, strict=True):
            score.add(extract(scan), world, pose, self.laser)
        return score
