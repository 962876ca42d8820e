"""`percept loops`"""

import numpy as np

from percept_ros.cli.job import Job
from percept_ros.core.measurements import Frame
from percept_ros.nodes.parameters.loop_detector import LoopDetectorParameters
from percept_ros.places import LOOP_DTYPE, LoopDetector
from percept_ros.recordings import Recording
from percept_ros.report.album import Album
from percept_ros.report.loops_section import LoopsSection
from percept_ros.report.page import Section


class LoopsJob(Job):
    name, node, kind, dtype = "loops", "loop_detector", Frame, LOOP_DTYPE
    defaults = LoopDetectorParameters()

    def __init__(self, parameters: LoopDetectorParameters, recording: Recording) -> None:
        self._detector = LoopDetector(parameters)
        self._album, self._report = Album(), LoopsSection()

    def process(self, index: int, measurement: Frame) -> np.ndarray:
        closures = self._detector.detect(measurement, index)
        if self._detector.remembered:
            self._album.add(index, measurement.image)
        inliers = self._detector.correspondences
        self._report.add(
            index, closures, lambda: self._album.pair(measurement.image, closures[0], inliers)
        )
        return closures

    def section(self) -> Section:
        return self._report.section()


add_arguments, run = LoopsJob.add_arguments, LoopsJob.run
