"""The job `percept lines`: extracts lines with covariances from a recording's laser scans.

Each scan is deskewed: corrected for the robot's motion during the laser's sweep. This is the
offline counterpart of the node `line_extractor`. `jobs.base.Job` explains the interface.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from percept_ros.conversions.mounted_extractor import MountedExtractor
from percept_ros.core.measurements import Scan
from percept_ros.jobs.base import Job
from percept_ros.lines import LINE_DTYPE
from percept_ros.node_parameters.line_extractor import LineExtractorParameters
from percept_ros.recordings import Record, Recording, Topic
from percept_ros.recordings.synchronized_scans import synchronized_scans
from percept_ros.report.page import Section
from percept_ros.report.sections.lines import LinesSection

# How much later (s) than a scan its odometry and tf may have been recorded. It is the longest
# `odometry_timeout` that the node can be given.
_TIMEOUT = 5.0


class LinesJob(Job):
    """Writes `lines.csv`, with one row for each line of each scan."""

    name = "lines"
    node = "line_extractor"
    kind = Scan
    dtype = LINE_DTYPE
    defaults = LineExtractorParameters()

    def __init__(
        self, parameters: LineExtractorParameters, recording: Recording, topic: Topic
    ) -> None:
        self._heights = parameters.heights
        self._odometry_source = parameters.make_odometry_source()
        self._odometry_source.topic_only = len(recording.odometry_topics()) == 1
        self._extractor = MountedExtractor(parameters, self._odometry_source)
        # The report draws each line's confidence band `band_scale` times as wide as it is.
        self._report = LinesSection(parameters.band_scale)
        self._frame_note = ""  # For the summary, if the lines are not in the sensor's frame.

    def records(self, recording: Recording, topic: Topic) -> Iterator[Record]:
        """Returns the scans, each held back until its odometry and tf are read, or a timeout."""
        source = self._odometry_source
        yield from synchronized_scans(
            recording, topic, source, _TIMEOUT, self._heights, self._extractor.odometry_needed_until
        )
        if source.odom_frame is None:
            recording.warn_of_several_odometry_topics()
        for problem in self._extractor.laser_status().problems:
            recording.warn(problem)

    def process(self, index: int, measurement: Scan) -> np.ndarray:
        """Returns the lines of scan number `index` as `LINE_DTYPE` rows.

        They are in the sensor's frame, or in the base's for the cloud of a tilted sensor.
        """
        scan = measurement
        lines = self._extractor.extract(scan, index)
        result, frame = self._extractor.in_result_frame(scan, lines)
        if frame != scan.frame_id:
            self._frame_note = f", in the frame {frame} because {scan.frame_id} is not level"
            scan = replace(scan, frame_id=f"{scan.frame_id}, levelled")
        self._report.add(index, scan, lines)
        return result

    def section(self) -> Section:
        """Returns the report's section, which shows the scans with their lines."""
        section = self._report.section()
        facts = self._extractor.laser_status().facts
        return replace(section, summary=section.summary + self._frame_note, facts=facts)
