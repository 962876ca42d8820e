"""`percept loops`"""

import numpy as np

from percept_ros.cli.job import Job
from percept_ros.core.measurements import Frame
from percept_ros.nodes.parameters.loop_detector import LoopDetectorParameters
from percept_ros.places import LOOP_DTYPE, LoopDetector
from percept_ros.recordings import Recording, Topic
from percept_ros.report.loops_section import LoopsSection
from percept_ros.report.match_picture import draw_match
from percept_ros.report.page import Section


class LoopsJob(Job):
    name, node, kind, dtype = "loops", "loop_detector", Frame, LOOP_DTYPE
    defaults = LoopDetectorParameters()

    def __init__(
        self, parameters: LoopDetectorParameters, recording: Recording, topic: Topic
    ) -> None:
        self._detector, self._report = LoopDetector(parameters), LoopsSection()
        self._detector.camera = recording.camera(topic)

    def process(self, index: int, measurement: Frame) -> np.ndarray:
        detector = self._detector
        closures = detector.detect(measurement, index)

        def draw() -> np.ndarray:
            match = detector.matched_picture()
            return draw_match(measurement.image, match, closures[0], detector.correspondences)

        self._report.add(index, closures, draw)
        self._report.similarity.add(index, *detector.similarities)
        return closures

    def section(self) -> Section:
        self._detector.close()
        return self._report.section()


add_arguments, run = LoopsJob.add_arguments, LoopsJob.run
