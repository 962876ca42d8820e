"""`percept lines`"""

import numpy as np

from percept_ros.cli.job import Job
from percept_ros.core.measurements import Scan
from percept_ros.lines import LINE_DTYPE, LineExtractor
from percept_ros.nodes.parameters.line_extractor import LineExtractorParameters
from percept_ros.report.lines_section import LinesSection
from percept_ros.report.page import Section


class LinesJob(Job):
    name, node, kind, dtype = "lines", "line_extractor", Scan, LINE_DTYPE
    defaults = LineExtractorParameters()

    def __init__(self, parameters: LineExtractorParameters) -> None:
        self._extractor = LineExtractor(parameters)
        self._report = LinesSection(parameters.band_scale)

    def process(self, index: int, measurement: Scan) -> np.ndarray:
        lines = self._extractor.extract(measurement, index)
        self._report.add(index, measurement, lines)
        return lines

    def section(self) -> Section:
        return self._report.section()


add_arguments, run = LinesJob.add_arguments, LinesJob.run
