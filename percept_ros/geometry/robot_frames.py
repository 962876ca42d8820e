"""Finds a robot's odometry, base and laser frames in the tf tree, if they have other names there.

REP 105 chains the frames as map -> odom -> base_link -> laser. Real robots call the base
`base_footprint`, or put a prefix such as `robot1/` before each name. A configured name is always
used if tf has it. Another frame is taken only if no second one fits as well.
"""

from collections.abc import Iterable
from typing import NamedTuple

from percept_ros.geometry.transforms import TransformBuffer


class RobotFrames(NamedTuple):
    """The names of a robot's tf frames, without a leading `/`. An empty name is not known."""

    odom: str
    base: str
    laser: str = ""


def find_frames(
    tf: TransformBuffer, configured: RobotFrames, topic: RobotFrames, map_frame: str
) -> RobotFrames:
    """Returns the frames to use. `odom` stays as configured unless tf has another above the base.

    `configured.laser` is the frame of the scans. `topic` has the two frames that the messages of
    the odometry topic name, which are empty if there are none.
    """
    laser = configured.laser
    if laser and not tf.knows(laser):
        laser = _same_name(laser, tf.frames(), laser if "/" in laser else configured.base) or laser
    base = configured.base
    if not tf.knows(base):
        base = _find_base(tf, configured._replace(laser=laser), topic, map_frame) or base
    odom = configured.odom
    if not tf.connects(odom, base):
        odom = _find_odom(tf, base, odom, topic.odom, map_frame) or odom
    return RobotFrames(odom, base, laser)


def describe_substitutes(
    tf: TransformBuffer, configured: RobotFrames, used: RobotFrames
) -> str | None:
    """A warning that names the frames of tf that stand in for configured ones, if any do."""
    findings, remedies = [], []
    if used.base != configured.base and tf.knows(used.base):
        findings.append(f"no frame {configured.base!r}, so {used.base!r} is used as the base")
        remedies.append(f"base_frame:={used.base}")
    if used.odom != configured.odom:
        findings.append(
            f"no frame {configured.odom!r} above the base, so {used.odom!r} is used for odometry"
        )
        remedies.append(f"odom_frame:={used.odom}")
    if used.laser != configured.laser:
        findings.append(f"no frame {configured.laser!r}, so {used.laser!r} is used for the laser")
        remedies.append(f"the scans' frame_id to {used.laser}")
    return f"tf has {', and '.join(findings)}: set {' and '.join(remedies)}" if findings else None


def describe_detached_laser(tf: TransformBuffer, used: RobotFrames) -> str | None:
    """A warning if tf has the laser's frame, but in another tree than the base."""
    if not tf.knows(used.laser) or tf.connects(used.base, used.laser):
        return None
    root = tf.path_to_root(used.laser)[-1]
    return (
        f"tf does not connect the laser's frame {used.laser!r} to the base {used.base!r}, so the "
        f"laser is assumed to be at the base: publish the transform from {used.base} to {root}, "
        "or set laser_x, laser_y and laser_yaw"
    )


def _find_base(
    tf: TransformBuffer, configured: RobotFrames, topic: RobotFrames, map_frame: str
) -> str | None:
    """The frame that stands in for a base frame that tf does not have."""
    path = tf.path_to_root(configured.laser)
    if len(path) == 1:  # The tree does not say what carries the laser.
        children = tf.children(configured.odom)
        return (
            topic.base
            or (children[0] if len(children) == 1 else None)
            or _same_name(configured.base, tf.frames(), configured.laser)
        )
    if base := _same_name(configured.base, path, configured.laser):
        return base
    if topic.base and tf.connects(topic.base, configured.laser):
        return topic.base
    if configured.odom in path[1:]:
        return path[path.index(configured.odom) - 1]
    if odom := _find_odom(tf, path[1], configured.odom, topic.odom, map_frame):
        return path[path.index(odom) - 1]
    # With odometry in another tree, a link is missing. With none, the tree is just the robot.
    children = tf.children(configured.odom)
    return topic.base or (children[0] if len(children) == 1 else path[-1])


def _find_odom(
    tf: TransformBuffer, frame: str, configured: str, of_topic: str, map_frame: str
) -> str | None:
    """The odometry frame among the ancestors of `frame`, which is a frame on the robot."""
    path = tf.path_to_root(frame)
    ancestors = path[1:]
    if of_topic:  # The topic gives odometry anyway, and tf must not give it in a second frame.
        return of_topic if of_topic in ancestors else None
    if odom := _same_name(configured, ancestors, frame):
        return odom
    if named := [name for name in ancestors if "odom" in _without_prefix(name).lower()]:
        return _only(named)
    # A link that is published all the time may also be a joint of the robot, as from
    # base_footprint to base_link, or the result of another localiser.
    return _only(
        parent
        for child, parent in zip(path, ancestors, strict=False)
        if not tf.is_static(child)
        and "base" not in _without_prefix(parent).lower()
        and _without_prefix(parent) != _without_prefix(map_frame)
    )


def _same_name(name: str, frames: Iterable[str], neighbour: str) -> str | None:
    """The one of `frames` that is `name` but for a prefix. Of several, it has `neighbour`'s."""
    matches = [frame for frame in frames if _without_prefix(frame) == _without_prefix(name)]
    prefix = neighbour.rpartition("/")[0]
    same_robot = [frame for frame in matches if frame.rpartition("/")[0] == prefix]
    # A frame with another prefix than the neighbour's is on another robot.
    return _only(same_robot) or _only(m for m in matches if not (prefix and "/" in m))


def _without_prefix(frame: str) -> str:
    return frame.rpartition("/")[2]


def _only(frames: Iterable[str]) -> str | None:
    """The frame, if there is exactly one."""
    candidates = list(frames)
    return candidates[0] if len(candidates) == 1 else None
