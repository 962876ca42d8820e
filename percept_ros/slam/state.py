"""A snapshot of SLAM's keyframes and pose graph, from which maps are drawn and mapping resumes.

It is saved as a NumPy archive with these arrays, for n keyframes:

- `views`: (n, 4) rows of a scan's stamp, the laser's x and y on the base, and its maximum range.
- `bearings`, `ranges`, `surfels`, `segments`: those arrays of all the scans, concatenated. A surfel
  is a point and its normal (4 numbers). A segment is a line's normal form, its covariance and its
  two ends (9 numbers).
- `counts`: (n, 4) lengths of each scan's part of these four arrays.
- `poses`, `covariances`, `edges`: as in `SlamState`.
- `ekf_walls`, `ekf_covariance`: the walls that an extended Kalman filter estimates, and its
  covariance matrix. They exist with the `ekf` back end only.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from percept_ros.core.errors import InputError, one_line
from percept_ros.geometry.poses import planar_to_3d
from percept_ros.io.archives import read_archive, write_archive
from percept_ros.io.files import atomic_text_file
from percept_ros.io.trajectory_files import write_tum
from percept_ros.maps.map_set import MapSet
from percept_ros.maps.parameters import MapParameters
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.graph.pose_graph import EDGE_DTYPE, REVISITED

FILE_NAME = "slam_state.npz"
"""The archive's name in a map folder."""
VERSION = 1
"""The version of the archive's format."""

# The arrays of a `ProcessedScan` whose length varies, in the order of its fields, each with its
# dtype and the shape of one row.
_SCAN_ARRAYS = {
    "bearings": (np.float32, ()),
    "ranges": (np.float32, ()),
    "surfels": (float, (4,)),
    "segments": (float, (9,)),
}
_LANDMARK_PREFIX = "ekf_"  # Precedes each key of `SlamState.landmarks` in the archive.
# Added to the diagonal of exported information matrices, which g2o needs to be positive definite.
# It equals a standard deviation of about 30 m, so it affects only unobserved directions.
_G2O_MIN_INFORMATION = 1e-3
# The rows of a g2o file. Twelve digits keep that addition, beside an information of up to 1e8.
_G2O_VERTEX = "VERTEX_SE2 %d %r %r %r\n"
_G2O_EDGE = "EDGE_SE2 %d %d" + 9 * " %.12g" + "\n"
# Rows are formatted in blocks, which is faster than one by one. The size only bounds the memory.
_G2O_ROWS_PER_WRITE = 1000


@dataclass(frozen=True, eq=False)
class SlamState:
    """The n stored keyframes of a SLAM run, and the pose graph that connects them."""

    views: Sequence[ProcessedScan]
    """The scan of each keyframe, in the robot's base frame."""
    poses: np.ndarray
    """The (n, 3) poses (x, y, yaw) of the base in the map, in metres and radians."""
    covariances: np.ndarray
    """The (n, 3, 3) covariances of `poses`."""
    edges: np.ndarray
    """The (m,) edges of the graph, of `pose_graph.EDGE_DTYPE`.

    An edge joins keyframe `first` to the later keyframe `second`. Its `step` is the measured pose
    of the second in the frame of the first, and `information` is the step's inverse covariance.
    """
    landmarks: dict[str, np.ndarray] = field(default_factory=dict)
    """The filter's `walls` and `covariance` with the `ekf` back end, and otherwise empty."""

    @property
    def stamps(self) -> np.ndarray:
        """The (n,) stamps of the keyframes, in seconds."""
        return np.array([scan.stamp for scan in self.views])

    @property
    def loop_edges(self) -> np.ndarray:
        """The edges that connect a keyframe to one from an earlier visit to the same place."""
        # Every kind of edge from REVISITED up closes a loop.
        return self.edges[self.edges["kind"] >= REVISITED]

    @property
    def loop_endpoints(self) -> np.ndarray:
        """The (k, 2, 2) map positions (x, y) of the two ends of each of the k `loop_edges`."""
        edges = self.loop_edges
        return self.poses[np.column_stack([edges["first"], edges["second"]]), :2]

    def map_set(self, parameters: MapParameters | None = None) -> MapSet:
        """Returns the maps of these keyframes (occupancy grid, line map...), drawn on demand.

        Raises InputError if there are no keyframes.
        """
        return MapSet(self.views, self.poses, parameters or MapParameters())

    def save(self, folder: str | Path) -> None:
        """Writes the archive, `graph.g2o` and the trajectory `keyframes.tum` into `folder`.

        Raises InputError if there are no keyframes.
        """
        folder = Path(folder)
        scans = self.views
        if not scans:
            raise InputError("there is no map yet, as no scan has been used")
        arrays = {_LANDMARK_PREFIX + name: array for name, array in self.landmarks.items()}
        arrays["views"] = np.array([[scan.stamp, *scan.origin, scan.reach] for scan in scans])
        arrays["counts"] = np.array(
            [[len(getattr(scan, name)) for name in _SCAN_ARRAYS] for scan in scans]
        )
        for name in _SCAN_ARRAYS:
            arrays[name] = np.concatenate([getattr(scan, name) for scan in scans])
        arrays |= {"poses": self.poses, "covariances": self.covariances, "edges": self.edges}
        write_archive(folder / FILE_NAME, "slam state", VERSION, arrays)
        self._write_g2o(folder / "graph.g2o")
        write_tum(folder / "keyframes.tum", self.stamps, *planar_to_3d(self.poses))

    @classmethod
    def load(cls, path: str | Path) -> "SlamState":
        """Reads a saved state. `path` is the archive, or the folder that contains it.

        Raises InputError if the archive is damaged or has an unsupported version.
        """
        path = Path(path, FILE_NAME) if Path(path).is_dir() else Path(path)
        arrays = read_archive(path, "slam state", VERSION)
        try:
            return cls._from_arrays(arrays)
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise InputError(f"{path} is damaged: {one_line(error)}") from None

    @classmethod
    def _from_arrays(cls, arrays: dict[str, np.ndarray]) -> "SlamState":
        """Builds and validates a state from the arrays of an archive."""
        keyframe_count = len(arrays["views"])
        counts = arrays["counts"]
        # For each of _SCAN_ARRAYS, a list with every scan's part of it.
        parts = []
        for (name, (dtype, row_shape)), lengths in zip(_SCAN_ARRAYS.items(), counts.T, strict=True):
            rows = arrays[name].astype(dtype).reshape(lengths.sum(), *row_shape)
            parts.append(np.split(rows, np.cumsum(lengths[:-1])))
        headers = arrays["views"].tolist()
        scans = [
            ProcessedScan(stamp, np.array([x, y]), max_range, *scan_arrays)
            for (stamp, x, y, max_range), *scan_arrays in zip(headers, *parts, strict=True)
        ]
        poses = arrays["poses"].reshape(keyframe_count, 3)
        edges = arrays["edges"].astype(EDGE_DTYPE)
        numbers = poses, arrays["surfels"], arrays["segments"], edges["step"], edges["information"]
        if not all(np.isfinite(array).all() for array in numbers):
            raise ValueError("a number is not finite")
        first, second = edges["first"], edges["second"]
        if not ((first >= 0) & (first < second) & (second < keyframe_count)).all():
            raise ValueError("an edge has invalid keyframe indices")
        if (counts[:, 0] != counts[:, 1]).any():
            raise ValueError("a scan has different numbers of bearings and ranges")
        landmarks = {
            name.removeprefix(_LANDMARK_PREFIX): array
            for name, array in arrays.items()
            if name.startswith(_LANDMARK_PREFIX)
        }
        covariances = arrays["covariances"].reshape(keyframe_count, 3, 3)
        return cls(scans, poses, covariances, edges, landmarks)

    def _write_g2o(self, path: Path) -> None:
        """Writes the pose graph in the text format of the g2o optimiser."""
        edges = self.edges
        # The information is in the first pose's frame, and g2o expects it in the second's.
        cos, sin = np.cos(edges["step"][:, 2]), np.sin(edges["step"][:, 2])
        to_first = np.tile(np.eye(3), (len(edges), 1, 1))
        to_first[:, :2, :2] = np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)
        information = to_first.transpose(0, 2, 1) @ edges["information"] @ to_first
        information += _G2O_MIN_INFORMATION * np.eye(3)
        upper = information[(slice(None), *np.triu_indices(3))]
        tables = {
            _G2O_VERTEX: np.column_stack([np.arange(len(self.poses)), self.poses]),
            _G2O_EDGE: np.column_stack([edges["first"], edges["second"], edges["step"], upper]),
        }
        with atomic_text_file(path) as file:
            for row_format, rows in tables.items():
                for start in range(0, len(rows), _G2O_ROWS_PER_WRITE):
                    block = rows[start : start + _G2O_ROWS_PER_WRITE]
                    file.write(row_format * len(block) % tuple(block.ravel().tolist()))
            file.write("FIX 0\n")  # Holds the first pose fixed.
