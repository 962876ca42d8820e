"""The robot's path, with one entry for every keyframe that the SLAM front end has selected.

Not every keyframe becomes a node of the pose graph: in a place that is already well mapped, none is
added. So each entry stores a node and an offset, the keyframe's pose in that node's frame, and the
path follows the nodes when the graph is optimised. A pose is (x, y, yaw) in metres and radians.
"""

import numpy as np

from percept_ros.core.growing_array import GrowingArray
from percept_ros.geometry.poses import compose_all

_ENTRY_DTYPE = np.dtype(
    [
        ("stamp", np.float64),
        ("node", np.int64),
        ("offset", np.float64, 3),
        ("covariance", np.float64, (3, 3)),
    ]
)
_NO_ERROR = np.zeros((3, 3))


class KeyframeTrajectory:
    """The keyframes in the order of their arrival, each relative to a node of the pose graph."""

    def __init__(self) -> None:
        self._entries = GrowingArray(_ENTRY_DTYPE)

    def __len__(self) -> int:
        return len(self._entries)

    def add(
        self, stamp: float, index: int, offset: np.ndarray, covariance: np.ndarray = _NO_ERROR
    ) -> None:
        """Appends the keyframe at `stamp` (s), whose pose in node `index`'s frame is `offset`.

        `covariance` is the offset's (3, 3) covariance in that frame.
        """
        self._entries.append(np.array((stamp, index, offset, covariance), _ENTRY_DTYPE))

    @property
    def latest(self) -> tuple[int, np.ndarray]:
        """The node index and the (3,) offset of the last keyframe."""
        entry = self._entries.values[-1]
        return int(entry["node"]), entry["offset"].copy()

    @property
    def latest_covariance(self) -> np.ndarray:
        """The (3, 3) covariance of the last keyframe's offset."""
        return self._entries.values["covariance"][-1].copy()

    @property
    def stamps(self) -> np.ndarray:
        """The (n,) stamps of the keyframes, in seconds."""
        return self._entries.values["stamp"]

    def poses(self, graph_poses: np.ndarray) -> np.ndarray:
        """Returns the keyframes' (n, 3) poses in the map, given the (m, 3) poses of the nodes."""
        entries = self._entries.values
        return compose_all(graph_poses[entries["node"]], entries["offset"])

    def covariances(
        self, graph_poses: np.ndarray, graph_covariances: np.ndarray, start: int = 0
    ) -> np.ndarray:
        """Returns the (n, 3, 3) covariances of `poses`, from the keyframe at index `start` on.

        The arguments are the (m, 3) poses and (m, 3, 3) covariances of the nodes, in the map frame.
        """
        entries = self._entries.values[start:]
        yaws = graph_poses[entries["node"], 2]
        # The Jacobians of a keyframe's pose by its offset, and by its node's pose.
        by_offset, by_node = np.tile(np.eye(3), (2, len(entries), 1, 1))
        by_offset[:, 0, 0] = by_offset[:, 1, 1] = np.cos(yaws)
        by_offset[:, 0, 1], by_offset[:, 1, 0] = -np.sin(yaws), np.sin(yaws)
        x, y, _ = np.einsum("nij,nj->in", by_offset, entries["offset"])
        by_node[:, 0, 2], by_node[:, 1, 2] = -y, x
        from_node = by_node @ graph_covariances[entries["node"]] @ by_node.transpose(0, 2, 1)
        return from_node + by_offset @ entries["covariance"] @ by_offset.transpose(0, 2, 1)

    def index_at(self, stamp: float, newest: bool) -> int:
        """Returns the node index of the keyframe that is closest in time to `stamp` (s).

        Stamps can repeat, as when a saved map is resumed with the same recording. Of equally close
        keyframes, the last is taken if `newest` is true, and otherwise the first.
        """
        gaps = np.abs(self.stamps - stamp)
        closest = len(gaps) - 1 - gaps[::-1].argmin() if newest else gaps.argmin()
        return int(self._entries.values["node"][closest])
