"""A scan's lines for RViz: the segments, and a band of uncertainty around each."""

import numpy as np
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from percept_ros.lines import band_corners
from percept_ros.ros.markers import marker, points_of

# Four triangles over a band's six corners, all wound the same way.
_TRIANGLES = (0, 1, 2, 1, 3, 2, 2, 3, 4, 3, 5, 4)


def line_markers(header: Header, lines: np.ndarray, band_scale: float) -> MarkerArray:
    ends = np.column_stack([lines[name] for name in ("x0", "y0", "x1", "y1")]).reshape(-1, 2)
    corners = points_of(band_corners(lines, band_scale))
    triangles = [corners[band + k] for band in range(0, len(corners), 6) for k in _TRIANGLES]
    return MarkerArray(
        markers=[
            marker(
                header, "segments", Marker.LINE_LIST, points_of(ends), (1.0, 0.5, 0.1, 1.0), 0.02
            ),
            marker(header, "bands", Marker.TRIANGLE_LIST, triangles, (1.0, 0.7, 0.2, 0.4), 1.0),
        ]
    )
