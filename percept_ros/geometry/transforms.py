"""The transforms that ROS's tf carries, and a buffer that looks them up by time, without ROS."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.geometry.stamp_sequence import travel
from percept_ros.geometry.time_series import TimeSeries

MAX_FRAMES = 2000
"""The most frames that a buffer accepts. It bounds the memory that a faulty publisher can take."""
MAX_COORDINATE = 1e8
"""Larger translations (m) are refused as corrupt. UTM coordinates reach 1e7 m."""
MAX_INTERPOLATION_GAP = 10.0
"""Transforms at least this far apart (s) are not interpolated. It is tf2's default cache time."""
HISTORY_LENGTH = 5000
"""The most transforms that are kept for each frame: 50 s at 100 Hz."""

# Other quaternions are normalised, but one this short is an unset (all-zero) field.
_MIN_QUATERNION_NORM = 1e-3
# The most pairs of frames whose chain of links is remembered. A node asks for two or three.
_MAX_CACHED_CHAINS = 100

# A pose as (x, y, z, qx, qy, qz, qw), with a unit quaternion. For a single pose, plain floats are
# several times faster than numpy.
_Pose = tuple[float, ...]
_IDENTITY: _Pose = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0


@dataclass(frozen=True)
class Transform:
    """The pose of the frame `child` in the frame `parent` at `stamp` (s).

    `translation` is in metres, and `rotation` is a quaternion (x, y, z, w).
    """

    parent: str
    child: str
    translation: tuple[float, float, float]
    rotation: tuple[float, float, float, float]
    stamp: float = 0.0

    @classmethod
    def planar(
        cls, parent: str, child: str, pose: Iterable[float], stamp: float = 0.0
    ) -> "Transform":
        """Builds a transform from a planar pose (x, y, yaw)."""
        x, y, yaw = map(float, pose)
        return cls(
            parent, child, (x, y, 0.0), (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)), stamp
        )


class Transforms(tuple[Transform, ...]):
    """The transforms of one tf message."""


class Mounting(NamedTuple):
    """The planar pose of a laser in the frame of the robot's base, in metres and radians.

    `upside_down` means that the laser's z axis points down, so its scans appear mirrored from
    above.
    """

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    upside_down: bool = False


def planar_pose(matrix: np.ndarray) -> np.ndarray:
    """Projects a 4 x 4 pose onto the ground plane, as (x, y, yaw)."""
    return np.array([matrix[0, 3], matrix[1, 3], math.atan2(matrix[1, 0], matrix[0, 0])])


class _Link:
    """One edge of the tree: a frame's parent, and the frame's poses in it."""

    def __init__(self, parent: str, static_pose: _Pose | None) -> None:
        self.parent, self.static_pose = parent, static_pose
        self.history: TimeSeries[_Pose] = TimeSeries(
            HISTORY_LENGTH, MAX_INTERPOLATION_GAP, _distance
        )

    def at(self, stamp: float, strict: bool) -> _Pose | None:
        """The pose at `stamp`. See `TransformBuffer.lookup`."""
        if self.static_pose:
            return self.static_pose
        # A stamp of 0 asks for the latest, unless the history starts at 0, as in a simulation.
        if stamp == 0 and self.history.oldest_stamp != 0:
            return self.history.latest_value
        if (bracket := self.history.bracket(stamp, strict)) is None:
            return None
        before, after, fraction = bracket
        return before if before is after else _interpolate(before, after, fraction)


class TransformBuffer:
    """The tree of tf frames, with the recent history of each. It is not thread-safe.

    A leading `/` in a frame's name, which ROS 1 allowed, is ignored.
    """

    def __init__(self) -> None:
        self.revision = 0
        """A counter that increases whenever the tree gets a new link, or a link is replaced."""
        self._links: dict[str, _Link] = {}
        self._chains: dict[tuple[str, str], tuple[list[_Link], list[_Link]] | None] = {}

    def add(self, transform: Transform, static: bool = False) -> None:
        """Stores a transform; a `static` one holds at all times. Raises InputError if invalid."""
        parent, child = transform.parent.lstrip("/"), transform.child.lstrip("/")
        (x, y, z), (qx, qy, qz, qw) = transform.translation, transform.rotation
        norm = math.hypot(qx, qy, qz, qw)
        if not (
            abs(x) < MAX_COORDINATE
            and abs(y) < MAX_COORDINATE
            and abs(z) < MAX_COORDINATE
            and _MIN_QUATERNION_NORM <= norm < MAX_COORDINATE
        ):
            values = (*transform.translation, *transform.rotation)
            raise InputError(f"the transform from {parent!r} to {child!r} is no pose: {values}")
        if not parent or not child or parent == child:
            raise InputError(f"a transform needs two frames, not {parent!r} and {child!r}")
        pose = x, y, z, qx / norm, qy / norm, qz / norm, qw / norm
        link = self._links.get(child)
        if link is None and len(self._links) >= MAX_FRAMES:
            raise InputError(f"tf has more than {MAX_FRAMES} frames, which is the limit")
        if link is None or link.parent != parent or static != bool(link.static_pose):
            link = self._links[child] = _Link(parent, pose if static else None)
            self._chains.clear()
            self.revision += 1
        if static:
            link.static_pose = pose
        else:
            link.history.add(transform.stamp, pose)

    def frames(self) -> set[str]:
        """The names of all frames that are the parent or child of a transform."""
        return {*self._links, *(link.parent for link in self._links.values())}

    def knows(self, frame: str) -> bool:
        """Whether `frame` is the parent or child of any transform."""
        return frame.lstrip("/") in self.frames()

    def children(self, frame: str) -> list[str]:
        """The frames whose parent is `frame`."""
        return [child for child, link in self._links.items() if link.parent == frame.lstrip("/")]

    def is_static(self, frame: str) -> bool:
        """Whether the link from `frame` to its parent is static. The frame must have a parent."""
        return self._links[frame.lstrip("/")].static_pose is not None

    def path_to_root(self, frame: str) -> list[str]:
        """The frame, its parent, and so on. It stops where faulty input has made a cycle."""
        frames = [frame.lstrip("/")]
        while (link := self._links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames

    def connects(self, first: str, second: str) -> bool:
        """Whether the two frames are in the same tree."""
        return self._chain(first, second) is not None

    def histories(self, target: str, source: str) -> list[TimeSeries]:
        """The history of each link between two frames that is not static, from `target` on."""
        above_target, above_source = self._chain(target, source) or ([], [])
        links = [*above_target, *reversed(above_source)]
        return [link.history for link in links if not link.static_pose]

    def lookup(
        self, target: str, source: str, stamp: float, strict: bool = False
    ) -> np.ndarray | None:
        """The 4 x 4 pose of the frame `source` in the frame `target` at `stamp`, or None.

        A stamp of 0 asks for the latest. Where interpolation is impossible, a transform that is
        close in time stands in (see `TimeSeries.bracket`), but with `strict` never for a stamp
        after the newest. None means that the frames are not connected, or not at that time.
        """
        pose = self._pose(target, source, stamp, strict)
        return None if pose is None else _to_matrix(pose)

    def lookup_planar(
        self, target: str, source: str, stamp: float, strict: bool = False
    ) -> tuple[float, float, float, bool] | None:
        """As `lookup`, but projected: (x, y, yaw, whether the z axis of `source` points down)."""
        if (pose := self._pose(target, source, stamp, strict)) is None:
            return None
        x, y, _, qx, qy, qz, qw = pose
        yaw = math.atan2(2 * (qx * qy + qz * qw), 1 - 2 * (qy * qy + qz * qz))
        return x, y, yaw, 2 * (qx * qx + qy * qy) > 1

    def _pose(self, target: str, source: str, stamp: float, strict: bool) -> _Pose | None:
        if (chain := self._chain(target, source)) is None:
            return None
        above_target, above_source = chain
        source_pose = _pose_along(above_source, stamp, strict)
        if source_pose is None or not above_target:
            return source_pose
        target_pose = _pose_along(above_target, stamp, strict)
        return None if target_pose is None else _compose(_invert(target_pose), source_pose)

    def _chain(self, target: str, source: str) -> tuple[list[_Link], list[_Link]] | None:
        """The links from each of the two frames up to their common ancestor, if they have one."""
        if (target, source) not in self._chains:
            if len(self._chains) >= _MAX_CACHED_CHAINS:
                self._chains.clear()
            first, second = self.path_to_root(target), self.path_to_root(source)
            chain = None
            if ancestor := next((frame for frame in first if frame in second), None):
                chain = (
                    [self._links[frame] for frame in first[: first.index(ancestor)]],
                    [self._links[frame] for frame in second[: second.index(ancestor)]],
                )
            self._chains[target, source] = chain
        return self._chains[target, source]


def _pose_along(links: list[_Link], stamp: float, strict: bool) -> _Pose | None:
    """The pose of the first link's frame in the last link's parent."""
    pose = _IDENTITY
    for link in links:
        if (step := link.at(stamp, strict)) is None:
            return None
        pose = step if pose is _IDENTITY else _compose(step, pose)
    return pose


def _compose(first: _Pose, second: _Pose) -> _Pose:
    """The pose `second`, which is relative to `first`, in the parent frame of `first`."""
    px, py, pz, ax, ay, az, aw = first
    x, y, z, bx, by, bz, bw = second
    # A unit quaternion (a, w) rotates v to v + w t + a x t, where t = 2 a x v.
    tx, ty, tz = 2 * (ay * z - az * y), 2 * (az * x - ax * z), 2 * (ax * y - ay * x)
    return (
        px + x + aw * tx + ay * tz - az * ty,
        py + y + aw * ty + az * tx - ax * tz,
        pz + z + aw * tz + ax * ty - ay * tx,
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def _invert(pose: _Pose) -> _Pose:
    x, y, z, qx, qy, qz, qw = pose
    return _compose((0.0, 0.0, 0.0, -qx, -qy, -qz, qw), (-x, -y, -z, 0.0, 0.0, 0.0, 1.0))


def _distance(first: _Pose, second: _Pose) -> float:
    """The motion from one pose to the other, as `travel` measures it."""
    cos = sum(a * b for a, b in zip(first[3:], second[3:], strict=True))
    return travel(math.dist(first[:3], second[:3]), 2 * math.acos(min(abs(cos), 1)))


def _interpolate(first: _Pose, second: _Pose, fraction: float) -> _Pose:
    """The pose between `first` (at 0) and `second` (at 1): linear in position, slerp in angle."""
    x0, y0, z0, ax, ay, az, aw = first
    x1, y1, z1, bx, by, bz, bw = second
    # q and -q are the same rotation. The sign of `cos` chooses the shorter way round.
    cos = ax * bx + ay * by + az * bz + aw * bw
    arc = max(math.acos(min(abs(cos), 1)), 1e-9)  # Never 0, as its sine is divided by.
    a = math.sin((1 - fraction) * arc) / math.sin(arc)
    b = math.copysign(math.sin(fraction * arc) / math.sin(arc), cos)
    return (
        x0 + fraction * (x1 - x0),
        y0 + fraction * (y1 - y0),
        z0 + fraction * (z1 - z0),
        a * ax + b * bx,
        a * ay + b * by,
        a * az + b * bz,
        a * aw + b * bw,
    )


def _to_matrix(pose: _Pose) -> np.ndarray:
    """The pose as a 4 x 4 matrix."""
    tx, ty, tz, x, y, z, w = pose
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), tx],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), ty],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), tz],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )
