"""Parameters of the node `line_extractor` and of its offline job, `percept lines`.

Both extract lines with covariances from laser scans. The job ignores the parameters marked "Node
only".
"""

from dataclasses import dataclass

from percept_ros.core.parameters import parameter
from percept_ros.lines import LineParameters
from percept_ros.node_parameters.common import LaserInputParameters


@dataclass(frozen=True)
class LineExtractorParameters(LaserInputParameters, LineParameters):
    """The parameters of line extraction and of its input, plus two for drawing and odometry."""

    # The band is the strip around a fitted line in which the true line probably lies. It is usually
    # millimetres wide, and too thin to see. The factor affects only the drawing.
    band_scale: float = parameter(
        10.0,
        "Factor by which each line's 95% confidence band is widened for display.",
        limits=(1, 1000),
    )
    # The odometry corrects for the robot's motion during a scan. The default is chosen as
    # two periods of 10 Hz odometry. A longer timeout delays the result when the odometry is late.
    odometry_timeout: float = parameter(
        0.2, "Node only: how long a scan waits for its odometry and tf.", unit="s", limits=(0, 5)
    )
