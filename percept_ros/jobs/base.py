"""The base class of the jobs, and the loop that feeds them the messages of a recording.

A job runs one node's algorithm offline. Its input is one topic of a recording, such as a bag or a
folder of images. A `Record` is one message of that topic before decoding, and a measurement is the
decoded message, such as a `Scan` or a `Frame`. Messages are indexed from 0 in recorded order.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Scan
from percept_ros.core.parameters import Parameters
from percept_ros.io.csv_tables import write_table
from percept_ros.recordings import Record, Recording, Topic
from percept_ros.report.page import Section

T = TypeVar("T")

INPUT_HELP = "a ROS 1 or ROS 2 bag, a CARMEN log, a folder of images or a video"
"""The default `--help` text for a command's input."""


class Job(ABC):
    """Runs one algorithm on the messages of one topic, and writes the results to files.

    A subclass sets the class variables, and implements `__init__`, `process` and `section`.
    An instance serves one run, which `jobs.runner.run_job` drives in this order:

    1. `write(out, results(recording, topic))`. As `write` consumes the iterator, `results` takes
       each message from `records`, decodes it, and passes it to `process`.
    2. `section()`, for the HTML report.
    """

    name: ClassVar[str]
    """The job's name, such as "lines". It labels the progress bar and names the CSV file."""
    node: ClassVar[str]
    """The name of the ROS node whose parameters, and parameter file, the job takes."""
    kind: ClassVar[type]
    """The class of the input measurements, such as `Scan`. It selects the topic to read.

    A job that takes scans may also be given a topic of clouds, which its `records` cut to scans.
    """
    dtype: ClassVar[np.dtype]
    """The structured dtype of the result rows. Its fields are the columns of the CSV file."""
    defaults: ClassVar[Parameters]
    """The job's parameter set, with the default values."""
    input_help: ClassVar[str] = INPUT_HELP
    """The `--help` text that lists the accepted inputs."""
    table: ClassVar[str] = ""
    """The name of the CSV file without its extension. If empty, `name` is used."""

    @classmethod
    def choose_topic(cls, recording: Recording, name: str | None) -> Topic:
        """The topic to process: the one called `name`, or else the only one that suits the job."""
        return (
            recording.choose_laser(name) if cls.kind is Scan else recording.choose(cls.kind, name)
        )

    @abstractmethod
    def __init__(self, parameters: Any, recording: Recording, topic: Topic) -> None:
        """Prepares to process `topic` of `recording`. `parameters` has the type of `defaults`."""

    @abstractmethod
    def process(self, index: int, measurement: Any) -> Any:
        """Processes message number `index`, decoded as a `kind`, and returns its result.

        The result is an array of `dtype`, unless a subclass's `write` expects something else.
        Raising InputError skips the message with a warning.
        """

    def records(self, recording: Recording, topic: Topic) -> Iterator[Record]:
        """Returns the undecoded messages to process: by default, all those of `topic`."""
        return recording.read([topic])

    def results(self, recording: Recording, topic: Topic) -> Iterator[Any]:
        """Returns a lazy iterator over the result of `process` for each usable message.

        The iterator raises InputError at its end if no message was usable.
        """
        return process_records(
            recording, topic, self.name, self.process, self.records(recording, topic)
        )

    def write(self, out: Path, results: Iterator[Any]) -> None:
        """Writes the job's files to the folder `out`: by default, one CSV file of all result rows.

        An override must consume all of `results`, because that is what calls `process`.
        """
        write_table(out / f"{self.table or self.name}.csv", self.dtype, results)

    @abstractmethod
    def section(self) -> Section:
        """Finishes the job, and returns its section of the HTML report. Called once, at the end."""


def process_records(
    recording: Recording,
    topic: Topic,
    label: str,
    process: Callable[[int, Any], T],
    records: Iterable[Record] | None = None,
) -> Iterator[T]:
    """Yields `process(index, measurement)` for each message, with a progress bar named `label`.

    The messages are `records`, by default all those of `topic`. If decoding or processing one
    raises InputError, it is skipped with a warning. It still takes up an index, so that indices
    always refer to positions in the input. Raises InputError at the end if no message was usable.
    """
    usable_count = 0
    unreported_errors = []
    with _progress_bar(label) as show_progress:
        for index, record in enumerate(records or recording.read([topic])):
            try:
                result = process(index, record.decode())
            except InputError as error:
                unreported_errors.append(f"message {index} of {topic.name}: {error}")
            else:
                usable_count += 1
                yield result
            # Hold the warnings back until one message has been usable. If none ever is, the
            # single error below replaces them all.
            while usable_count and unreported_errors:
                recording.warn(f"skipped {unreported_errors.pop(0)}")
            show_progress(recording.progress)
    if not usable_count:
        cause = f": {unreported_errors[0]}" if unreported_errors else ""
        raise InputError(f"nothing in {recording.name} can be used{cause}")


@contextmanager
def _progress_bar(label: str) -> Iterator[Callable[[float], object]]:
    """Gives a function that shows the fraction that is done, if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    # These are slow to import, so it is done only for a bar that can be seen.
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with (
        logging_redirect_tqdm(),
        tqdm(desc=label, total=100, bar_format=layout, leave=False) as bar,  # In percent.
    ):
        yield lambda fraction: bar.update(max(int(100 * fraction) - bar.n, 0))
