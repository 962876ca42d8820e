"""Messages for the maps of `line_slam` and `line_localizer`: an occupancy grid, and markers."""

import math
from array import array

import numpy as np
from nav_msgs.msg import OccupancyGrid as GridMessage
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from percept_ros.geometry.poses import planar_to_3d
from percept_ros.maps.grids.occupancy import OccupancyGrid
from percept_ros.maps.lines import segments
from percept_ros.maps.lines.line_map import LineMap
from percept_ros.ros.markers.base import marker, point_messages
from percept_ros.ros.paths import pose_message

# At most this many loop closures are drawn, subsampled evenly. The value was chosen to limit the
# time that building the message takes.
_MAX_LOOPS = 500

# Appearance. The colours are (red, green, blue, opacity).
_ORANGE = (1.0, 0.5, 0.1, 1.0)
_TRANSLUCENT_BLUE = (0.6, 0.7, 0.9, 0.35)
_CRIMSON = (0.9, 0.15, 0.4, 1.0)
_SEGMENT_WIDTH = 0.04  # m
_LOOP_WIDTH = 0.02  # m


def grid_message(header: Header, grid: OccupancyGrid, trinary: bool) -> GridMessage:
    """Converts a grid to a message with the occupancy in percent, and -1 where it is unknown.

    With `trinary`, each known cell is 0 or 100. Nav2's costmap needs that, since by default it
    treats only 100 as an obstacle.
    """
    if trinary:
        values = grid.classified(occupied=100, free=0, unknown=-1, dtype=np.int8)
    else:
        values = grid.tiles.map(_percent)
    data = array("b", [0]) * math.prod(values.shape)  # The message keeps this array, uncopied.
    values.to_dense(out=np.frombuffer(data, np.int8).reshape(values.shape))
    message = GridMessage(header=header, data=data)
    info = message.info
    info.map_load_time = header.stamp
    info.resolution = float(grid.resolution)
    info.height, info.width = values.shape
    # The origin is a single pose (x, y, yaw), so each array has one row.
    positions, quaternions = planar_to_3d(grid.origin)
    info.origin = pose_message(positions[0], quaternions[0])
    return message


def _percent(probability: np.ndarray) -> np.ndarray:
    """Probabilities as int8 percentages, and NaN as -1."""
    percent = (100 * probability.astype(np.float32, copy=False)).round()
    return np.nan_to_num(percent, copy=False, nan=-1).astype(np.int8)


def map_markers(
    header: Header,
    line_map: LineMap,
    walls: tuple[np.ndarray, np.ndarray] | None = None,
    loops: np.ndarray | None = None,
) -> MarkerArray:
    """Builds markers for the map's segments, and optionally for its walls and its loop closures.

    `walls` is a mesh: (v, 3) vertices and (t, 3) vertex indices. `loops` is (n, 2, 2): the two
    (x, y) positions that each closure connects. All are in metres, in the frame of `header`.
    """
    endpoints = point_messages(segments.endpoints(line_map.segments))
    markers = [marker(header, "segments", Marker.LINE_LIST, endpoints, _ORANGE, _SEGMENT_WIDTH)]
    if walls is not None:
        vertices, triangles = walls
        corners = point_messages(vertices[triangles])
        markers.append(  # For triangles, `size` is a scale factor.
            marker(header, "walls", Marker.TRIANGLE_LIST, corners, _TRANSLUCENT_BLUE, size=1.0)
        )
    if loops is not None:
        stride = 1 + len(loops) // _MAX_LOOPS
        loop_ends = point_messages(loops[::stride])
        markers.append(marker(header, "loops", Marker.LINE_LIST, loop_ends, _CRIMSON, _LOOP_WIDTH))
    return MarkerArray(markers=markers)
