"""Line extraction from a sensor on a robot, as the node `line_extractor` and its job both do it."""

import numpy as np

from percept_ros.conversions.laser_input import mounting_of
from percept_ros.core.measurements import Scan
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.geometry.slicing import LevelledScan
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines import LineExtractor, LineParameters, SweepCorrector
from percept_ros.lines.laser_status import LaserStatus, laser_status
from percept_ros.maps.lines import segments


class MountedExtractor:
    """Deskews scans with the odometry and mounting in `source`, and extracts their lines.

    The `laser_*` parameters override the mounting from tf if any of them is set. With `topic_only`
    set in `source`, a planar scan needs no tf: deskewing finds the laser's heading by itself.
    """

    def __init__(self, parameters: LineParameters, source: OdometrySource) -> None:
        self.parameters = parameters
        """The settings, which may be replaced between scans."""
        self._source = source
        self._corrector = SweepCorrector(LineExtractor(parameters), source)
        # The parameters and the mounting with which the line extractor was last configured.
        self._applied = parameters, self.stated_mounting or Mounting()
        self._uses_frames = False  # Whether the latest scan took its mounting or odometry from tf.

    @property
    def stated_mounting(self) -> Mounting | None:
        """The mounting that the `laser_*` parameters give, or None if none of them is set."""
        p = self.parameters
        mounting = Mounting(p.laser_x, p.laser_y, p.laser_yaw, p.laser_upside_down)
        return mounting if any(mounting) else None

    def uses_tf(self, scan: Scan) -> bool:
        """Whether the mounting for this scan comes from tf."""
        needs_tf = isinstance(scan, LevelledScan) or not self._source.topic_only
        return needs_tf and not self.stated_mounting

    def odometry_needed_until(self, scan: Scan) -> float | None:
        """The stamp up to which deskewing needs odometry, or None if the scan is not deskewed."""
        self._configure(self._applied[1])
        span = self._corrector.required_odometry_span(scan)
        return span[1] if span else None

    def extract(self, scan: Scan, index: int) -> np.ndarray:
        """Returns the lines of scan number `index` as `LINE_DTYPE` rows, in the scan's frame."""
        from_tf = mounting_of(scan, self._source) if self.uses_tf(scan) else None
        self._uses_frames = self.uses_tf(scan) or not self._source.topic_only
        self._configure(self.stated_mounting or from_tf or Mounting())
        return self._corrector.extract(scan, index)

    def laser_status(self) -> LaserStatus:
        """What has been found out about the laser's errors, timing and frames."""
        facts, problems = laser_status(self._corrector)
        if self._uses_frames:
            problems = [*self._source.problems(not self.stated_mounting), *problems]
        return LaserStatus(facts, problems)

    def in_result_frame(self, scan: Scan, lines: np.ndarray) -> tuple[np.ndarray, str]:
        """Returns the lines that `extract` has just given in a frame of tf, and that frame's name.

        It is the sensor's frame, unless the scan was cut from the cloud of a tilted sensor. Its
        lines are not in the sensor's x-y plane, and are moved to the base's frame.
        """
        if isinstance(scan, LevelledScan) and scan.tilted:
            return _to_base_frame(lines, self._applied[1]), self._source.base_frame
        return lines, scan.frame_id

    def _configure(self, mounting: Mounting) -> None:
        if self._applied[0] is not self.parameters or self._applied[1] != mounting:
            values = {f"laser_{name}": value for name, value in mounting._asdict().items()}
            self._corrector.extractor.parameters = self.parameters.updated(values)
            self._applied = self.parameters, mounting


def _to_base_frame(lines: np.ndarray, mounting: Mounting) -> np.ndarray:
    """Moves `LINE_DTYPE` rows and their covariances from a frame at `mounting` to the base's."""
    walls = segments.from_lines(lines)
    if mounting.upside_down:
        walls = segments.mirror(walls)
    walls = segments.transform(np.array(mounting[:3]), walls)
    between = walls[:, segments.R] < 0  # The line passes between the sensor and the base.
    walls[between] = segments.flip_normals(walls[between])
    result = lines.copy()
    for name, column in zip(segments.COLUMNS, walls.T, strict=True):
        result[name] = column
    return result
