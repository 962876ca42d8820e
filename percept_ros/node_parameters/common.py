"""Base classes of the nodes' parameter sets: what all nodes have, and what the tf users add.

A node's job, which runs the same algorithm offline, takes the same parameters and ignores those
marked "Node only". `fixed=True` means that a parameter cannot be changed while the node runs.
The numeric defaults here are design values, not fitted to data.
"""

from dataclasses import dataclass

from percept_ros.core.errors import ParameterError
from percept_ros.core.parameters import Parameters, parameter
from percept_ros.geometry.odometry_source import OdometrySource


def _queue_size(default: int) -> int:
    """Declares the parameter `queue_size`, whose default differs between nodes."""
    meaning = "Node only: how many input messages are queued before the oldest is dropped."
    return parameter(default, meaning, unit="messages", limits=(1, 100000))


@dataclass(frozen=True)
class NodeParameters(Parameters):
    """The parameters that every node has."""

    # One second of a 10 Hz sensor. A longer queue absorbs longer bursts, but adds latency when the
    # node is overloaded.
    queue_size: int = _queue_size(10)
    autostart: bool = parameter(
        True,
        "Node only: whether the node activates itself, without a lifecycle manager.",
        fixed=True,
    )


@dataclass(frozen=True)
class LaserInputParameters(NodeParameters):
    """The tf frames of the nodes that take laser scans, and the part of a cloud that they use."""

    # The default frame names are those of REP 105.
    odom_frame: str = parameter("odom", "The tf frame of the odometry.", fixed=True)
    base_frame: str = parameter("base_link", "The tf frame of the robot's base.", fixed=True)
    # The default band is above skirting boards and kerbs, and below lintels and lamps.
    min_height: float = parameter(
        0.15,
        "Points of a 3D cloud that are lower than this above the base are ignored.",
        unit="m",
        limits=(-100, 100),
    )
    max_height: float = parameter(
        1.8,
        "Points of a 3D cloud that are higher than this above the base are ignored.",
        unit="m",
        limits=(-100, 100),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_height >= self.max_height:
            raise ParameterError(
                f"min_height ({self.min_height:g}) must be below max_height ({self.max_height:g})"
            )

    @property
    def heights(self) -> tuple[float, float]:
        """The band (`min_height`, `max_height`) to which a cloud is cut."""
        return self.min_height, self.max_height

    def make_odometry_source(self) -> OdometrySource:
        """Creates an empty buffer of tf and odometry messages that uses these frame names."""
        return OdometrySource(odom_frame=self.odom_frame, base_frame=self.base_frame)


@dataclass(frozen=True)
class FrameParameters(LaserInputParameters):
    """The tf frames and timing of the nodes that estimate a robot's pose: SLAM and localisation."""

    # Enough for the scans that a 50 Hz laser sends during one `transform_timeout`.
    queue_size: int = _queue_size(100)
    map_frame: str = parameter("map", "The tf frame of the map and the estimated pose.", fixed=True)
    transform_timeout: float = parameter(
        2.0,
        "How long a scan waits for its odometry and for the laser's pose on the base.",
        unit="s",
        limits=(0, 30),
    )
    publish_tf: bool = parameter(
        True, "Node only: whether to broadcast the transform from map to odom."
    )
    # Like AMCL's `transform_tolerance`, this keeps the transform valid until the next is published.
    transform_lead: float = parameter(
        0.5,
        "Node only: how far after the scan's stamp the transform from map to odom is stamped.",
        unit="s",
        limits=(0, 10),
    )

    def make_odometry_source(self) -> OdometrySource:
        """Creates an empty buffer of tf and odometry messages that uses these frame names."""
        return OdometrySource(self.map_frame, self.odom_frame, self.base_frame)
