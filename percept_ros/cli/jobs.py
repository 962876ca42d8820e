"""The command line of the jobs, such as `percept lines`.

A job runs one node's algorithm offline on a recording (see `jobs.base`). This module declares the
jobs' arguments, turns them into parameters, and hands the job to `jobs.runner`. Parameter values
come from the defaults, then from a ROS parameter file (`--params`), then from `-p NAME:=VALUE`.
"""

import argparse
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

from percept_ros.core.errors import InputError
from percept_ros.core.parameters import Parameters
from percept_ros.io.parameter_file import format_value, parse_yaml, read_parameter_file
from percept_ros.jobs.base import Job
from percept_ros.jobs.runner import run_job
from percept_ros.recordings import Recording, Topic, open_recording
from percept_ros.recordings.closure_table import read_closures

# Parameters that ROS gives every node. A node's parameter file may hold them; a job ignores them.
_BUILTIN_ROS_PARAMETERS = "use_sim_time", "qos_overrides", "start_type_description_service"

# The layout of a parameter's description in `--help`. Indent and width together fit in 80 columns.
_HELP_INDENT = 6
_HELP_WIDTH = 72


class JobCommand:
    """The subcommand that runs jobs of the class `job_type`.

    It handles the arguments that all jobs share. Subclasses add those of particular jobs.
    """

    def __init__(self, job_type: type[Job]) -> None:
        self.job_type = job_type

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        """Declares the arguments, and lists the job's parameters in `--help`."""
        job_type = self.job_type
        parser.add_argument("input", type=Path, metavar="INPUT", help=job_type.input_help)
        parser.add_argument(
            "--out", type=Path, required=True, metavar="DIR", help="the folder for the results"
        )
        parser.add_argument(
            "--topic", metavar="NAME", help="the topic to read, if several have the right type"
        )
        parser.add_argument(
            "--params",
            type=Path,
            metavar="FILE.yaml",
            help=f"a ROS parameter file of the node {job_type.node}",
        )
        parser.add_argument(
            "-p",
            "--param",
            dest="overrides",
            type=_parse_assignment,
            action="append",
            default=[],
            metavar="NAME:=VALUE",
            help="set one parameter; may be repeated",
        )
        # `allowed` describes the valid values, such as "0 to 10 m".
        parser.epilog = "parameters:\n" + "\n".join(
            f"  {name}:={format_value(declaration.default)}  [{declaration.allowed}]\n"
            + textwrap.indent(textwrap.fill(declaration.meaning, _HELP_WIDTH), " " * _HELP_INDENT)
            for name, declaration in job_type.defaults.declarations().items()
        )

    def make_job(
        self, arguments: argparse.Namespace, parameters: Any, recording: Recording, topic: Topic
    ) -> Any:
        """Creates the job, and gives it any arguments that are not parameters."""
        return self.job_type(parameters, recording, topic)

    def run(
        self, arguments: argparse.Namespace, make_job: Callable[..., Job] | None = None
    ) -> None:
        """Runs the job, and prints its summary and the path of its report.

        `make_job`, if given, is called instead of the method `make_job`, with the same arguments.
        Raises ParameterError for an invalid parameter, and InputError for unusable input.
        """
        parameters = self._read_parameters(arguments)
        recording = open_recording(arguments.input)
        topic = self.job_type.choose_topic(recording, arguments.topic)
        job = (make_job or self.make_job)(arguments, parameters, recording, topic)
        # The runner refuses to overwrite any of these with a result.
        input_paths = [
            value
            for name, value in vars(arguments).items()
            if isinstance(value, Path) and name != "out"
        ]
        summary = run_job(
            job,
            parameters,
            recording,
            topic,
            arguments.out,
            title=f"{arguments.input.resolve().name}: {topic.name}",  # The report's heading.
            inputs=input_paths,
            parameter_file=arguments.params,
        )
        print(f"{summary}\nreport: {arguments.out / 'report.html'}")

    def _read_parameters(self, arguments: argparse.Namespace) -> Parameters:
        """Returns the job's defaults, overridden first by `--params` and then by each `-p`."""
        job_type = self.job_type
        values = read_parameter_file(arguments.params, job_type.node) if arguments.params else {}
        declared = job_type.defaults.declarations()
        for name, text in arguments.overrides:
            # A string parameter is taken as typed: YAML would turn `map_frame:=1` into a number.
            is_text = name in declared and isinstance(declared[name].default, str)
            values[name] = text if is_text else parse_yaml(text, source=name)
        return job_type.defaults.updated(
            {name: value for name, value in values.items() if name not in _BUILTIN_ROS_PARAMETERS}
        )


class _LoopsCommand(JobCommand):
    """`percept loops`, which also takes `--calibration` and `--landmarks`."""

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        super().add_arguments(parser)
        add_calibration_argument(parser)
        parser.add_argument(
            "--landmarks",
            action="store_true",
            help="also run visual odometry and use its 3D landmarks to verify loop closures and to "
            "match places by orthophoto (a frontal view of the scene's dominant plane)",
        )

    def make_job(
        self, arguments: argparse.Namespace, parameters: Any, recording: Recording, topic: Topic
    ) -> Any:
        job = super().make_job(arguments, parameters, recording, topic)
        if arguments.landmarks:
            job.enable_landmarks()
        return job


class _SlamCommand(JobCommand):
    """`percept slam`, which also takes `--loops`, and refuses to overwrite the map it resumes."""

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument(
            "--loops",
            type=Path,
            metavar="LOOPS.csv",
            help="loop closures found in camera images, as written by percept loops",
        )

    def make_job(
        self, arguments: argparse.Namespace, parameters: Any, recording: Recording, topic: Topic
    ) -> Any:
        resume_folder = parameters.resume
        if resume_folder and Path(resume_folder).expanduser().resolve() == arguments.out.resolve():
            raise InputError(f"{arguments.out} holds the map to resume from: choose another --out")
        job = super().make_job(arguments, parameters, recording, topic)
        if arguments.loops:
            job.closures.extend(read_closures(arguments.loops, recording.warn))
        return job


class _LocalizeCommand(JobCommand):
    """`percept localize`, which also takes `--map`."""

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        super().add_arguments(parser)
        _add_parameter_option(
            parser, "map", "FILE.yaml", "the map to localise in; the same as -p map:=FILE.yaml"
        )


class _OdometryCommand(JobCommand):
    """`percept odometry`, which also takes `--calibration`."""

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        super().add_arguments(parser)
        add_calibration_argument(parser)


class _ObjectsCommand(JobCommand):
    """`percept objects`, which also takes `--objects`."""

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        super().add_arguments(parser)
        _add_parameter_option(
            parser, "objects", "DIR", "a folder with one picture of each object to recognise"
        )


COMMAND_TYPES: dict[str, type[JobCommand]] = {
    "loops": _LoopsCommand,
    "slam": _SlamCommand,
    "localize": _LocalizeCommand,
    "odometry": _OdometryCommand,
    "objects": _ObjectsCommand,
}
"""The command class of each job that has extra arguments. The other jobs use `JobCommand`."""


def add_calibration_argument(parser: argparse.ArgumentParser) -> None:
    """Adds `--calibration FILE`, which sets the parameter `calibration`."""
    _add_parameter_option(
        parser,
        "calibration",
        "FILE",
        "a ROS calibration YAML or a KITTI calib.txt, used instead of the bag's camera_info",
    )


def _add_parameter_option(
    parser: argparse.ArgumentParser, name: str, metavar: str, help_text: str
) -> None:
    """Adds `--NAME VALUE` as a shorthand for `-p NAME:=VALUE`."""
    parser.add_argument(
        f"--{name}",
        dest="overrides",
        type=lambda value: (name, value),
        action="append",
        metavar=metavar,
        help=help_text,
    )


def _parse_assignment(text: str) -> tuple[str, str]:
    """Splits `NAME:=VALUE` into the name and the unparsed value."""
    name, separator, value = text.partition(":=")
    if not (name and separator):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME:=VALUE")
    return name, value
