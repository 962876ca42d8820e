"""The simulated tour as a recording."""

from collections.abc import Iterator, Sequence

from percept_ros.core.measurements import Frame, Odometry, Scan
from percept_ros.recordings.recording import IMAGE, ODOMETRY, SCAN, Record, Recording, Topic, ready
from percept_ros.simulation.tour import Tour

_TOPICS = {Scan: SCAN, Frame: IMAGE, Odometry: ODOMETRY}


class TourRecording(Recording):
    """Renders the tour once, so that playing it takes little of the processor."""

    def __init__(self, tour: Tour) -> None:
        super().__init__("the simulated tour", list(_TOPICS.values()))
        self._records = [ready(_TOPICS[type(m)], m) for m in tour.measurements()]

    def read(self, topics: Sequence[Topic]) -> Iterator[Record]:
        for number, record in enumerate(self._records, 1):
            self.progress = number / len(self._records)
            if record.topic in topics:
                yield record
