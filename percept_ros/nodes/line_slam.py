"""The node `line_slam`, which builds a map with a 2D laser and tracks the robot's pose in it.

Inputs: `scan`, and optionally `odom`, tf, and `loop_closures` from the node `loop_detector`.
Outputs: `pose`, `~/state`, the transform from map to odom, the occupancy grids `map` and
`map_probability`, the keyframes' `path`, and `map_markers` for RViz. Service: `~/save`.

`~/state` is "lost" while the scans do not fit the map, and nothing is added to it until the robot
is found again. Faults of the input are logged, and shown on `/diagnostics`. See docs/slam.md.
"""

import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Scan
from percept_ros.geometry.poses import planar_to_3d
from percept_ros.geometry.transforms import Mounting
from percept_ros.io.files import staging_folder
from percept_ros.lines import SweepCorrector
from percept_ros.node_parameters.line_slam import LineSlamParameters
from percept_ros.ros.markers.maps import grid_message, map_markers
from percept_ros.ros.messages import time_message
from percept_ros.ros.node.base import RESULT_QOS_DEPTH, has_subscribers
from percept_ros.ros.node.locating import LocatingNode
from percept_ros.ros.node.services import serve
from percept_ros.ros.node.subscription import LATCHED
from percept_ros.ros.paths import path_message
from percept_ros.ros.tables import read_table
from percept_ros.slam import Estimate, LineSlam, SlamState
from percept_ros.slam.earlier_runs import EarlierRuns

# These two limits were chosen, not fitted to data.
# The pause after an update of the published maps is at least this many times that update's
# duration. So the updates take at most a quarter of the time, however large the map grows.
_MAP_IDLE_FACTOR = 3
# Only this many rows, the last ones, of a `loop_closures` message are used. `loop_detector` sends
# one at most, and the limit keeps a huge message from flooding the back end.
_MAX_CLOSURES_PER_MESSAGE = 100


class LineSlamNode(LocatingNode[LineSlamParameters]):
    """Runs `LineSlam` on the topic `scan`. The constructor loads a saved map to resume, if any.

    Threads:

    - The executor thread queues the scans, stores odometry and tf, and passes each row of
      `loop_closures` to the back-end thread.
    - The worker thread is the front end. It waits for a scan's odometry, tracks the scan, and
      publishes `pose`, `~/state` and tf. It passes new keyframes to the back-end thread, and never
      waits for it.
    - The back-end thread owns the pose graph. It adds keyframes, finds and verifies loop closures,
      optimises, searches the map while the robot is lost or not yet found in a resumed map, and
      copies the graph for the two threads below.
    - The map thread builds the maps from such a copy, and publishes `map`, `map_probability`,
      `path` and `map_markers`.
    - Each call of `~/save` runs in a new thread, which builds all maps and writes their files.
    - `EarlierRuns` has a thread that stores the map of each run that a restart has ended.
    """

    def __init__(self, **node_options: Any) -> None:
        super().__init__("line_slam", LineSlamParameters(), **node_options)
        self._back_end_thread = ThreadPoolExecutor(max_workers=1)
        self._slam = LineSlam(self.parameters, self.odometry_source, self._back_end_thread)
        self._earlier_runs = EarlierRuns(self.warn)
        self._has_ignored_closure = False  # One with an earlier run of the camera.
        self._latest_scan_stamp = 0.0
        self._map_publisher = self.create_publisher(OccupancyGrid, "map", LATCHED)
        self._probability_publisher = self.create_publisher(
            OccupancyGrid, "map_probability", LATCHED
        )
        self._path_publisher = self.create_publisher(PathMessage, "path", LATCHED)
        self._marker_publisher = self.create_publisher(MarkerArray, "map_markers", LATCHED)
        self._stop_map_thread = threading.Event()
        self._map_thread = threading.Thread(target=self._run_map_thread, daemon=True)
        self._map_thread.start()
        serve(self, "~/save", self._save)
        self.subscribe_unqueued(
            "loop_closures", PointCloud2, self._on_loop_closures, RESULT_QOS_DEPTH
        )
        self.subscribe_scans()

    def locate(
        self, scan: Scan, odometry: np.ndarray | None, mounting: Mounting | None
    ) -> Estimate:
        """Runs the front end on one scan, and returns the base's pose in the map. Worker thread.

        `odometry` is the base's (x, y, yaw) in the odometry frame at the scan's stamp, and
        `mounting` is the laser's pose on the base.
        """
        self._slam.parameters = self.parameters
        self._latest_scan_stamp = scan.stamp
        if step := self.clock_step:
            self._slam.step_clock(step)
        return self._slam.process(scan, odometry, mounting)

    @property
    def sweep_corrector(self) -> SweepCorrector:
        """What deskews the scans and extracts their lines."""
        return self._slam.sweep_corrector

    @property
    def problems(self) -> Mapping[str, str]:
        """What SLAM has found wrong with the input at the latest scan, by the kind of fault."""
        return self._slam.problems

    def restart(self) -> None:
        """Starts a new map after time has jumped back, as when a bag loops. Worker thread.

        The map so far is kept for `~/save`, with those of the runs before it.
        """
        new_slam = LineSlam(self.parameters, self.odometry_source, self._back_end_thread)
        self._slam, finished = new_slam, self._slam
        self._earlier_runs.add(finished)

    def diagnose(self) -> dict[str, object]:
        """Adds the number of keyframes in the map to the diagnostics. Executor thread."""
        return {**super().diagnose(), "keyframes": self._slam.stored_keyframe_count}

    def destroy_node(self) -> None:
        """Stops the map thread, the worker and the back end. It does not save the map."""
        self._stop_map_thread.set()
        self._map_thread.join()
        super().destroy_node()
        self._earlier_runs.close()
        self._back_end_thread.shutdown(cancel_futures=True)

    def _on_loop_closures(self, message: PointCloud2) -> None:
        """Passes a camera's loop closures, each a pair of stamps, to the back end to verify.

        The cloud holds a table, not points. A row says that the camera saw the same place at
        `query_stamp` as at the earlier `match_stamp` (s). If its `runs_ago` is not 0, that image
        is from the camera's database of earlier runs, and no scan of this map belongs to it.
        """
        closures = read_table(message)
        if not {"query_stamp", "match_stamp"} <= set(closures.dtype.names or ()):
            raise InputError("it must have the fields query_stamp and match_stamp")
        if "runs_ago" in (closures.dtype.names or ()) and closures["runs_ago"].any():
            closures = closures[closures["runs_ago"] == 0]
            if not self._has_ignored_closure:
                self._has_ignored_closure = True
                self.warn(
                    "loop closures with an earlier run of the camera (runs_ago is not 0) are "
                    "ignored, since their match_stamp is not a time in this map"
                )
        for closure in closures[-_MAX_CLOSURES_PER_MESSAGE:]:
            self._slam.add_closure(float(closure["query_stamp"]), float(closure["match_stamp"]))

    def _run_map_thread(self) -> None:
        """Publishes the maps whenever the graph, the parameters or the subscribers have changed."""
        publishers = (
            self._map_publisher,
            self._probability_publisher,
            self._path_publisher,
            self._marker_publisher,
        )
        published_version = None
        duration = 0.0  # How long (s) the previous round took.
        while not self._stop_map_thread.wait(
            max(self.parameters.map_period, _MAP_IDLE_FACTOR * duration)
        ):
            start = time.monotonic()
            slam = self._slam  # Read once, because a restart may replace it.
            subscriber_counts = [publisher.get_subscription_count() for publisher in publishers]
            version = slam, slam.revision, self.parameters, subscriber_counts
            if version != published_version and slam.revision:  # Revision 0 is an empty map.
                published_version = version
                self.call_guarded("a map update", self._publish_maps, slam)
            duration = time.monotonic() - start

    def _publish_maps(self, slam: LineSlam) -> None:
        """Builds and publishes `map`, and the other map topics if they have subscribers."""
        snapshot = slam.snapshot()
        p = self.parameters
        header = Header(stamp=time_message(self._latest_scan_stamp), frame_id=p.map_frame)
        maps = snapshot.map_set(p)
        if has_subscribers(self._path_publisher):
            stamps, poses = slam.keyframe_trajectory()
            self._path_publisher.publish(path_message(header, stamps, *planar_to_3d(poses)))
        # A trinary grid has only free, occupied and unknown cells, in place of probabilities.
        self._map_publisher.publish(grid_message(header, maps.grid, trinary=True))
        if has_subscribers(self._probability_publisher):
            self._probability_publisher.publish(grid_message(header, maps.grid, trinary=False))
        if has_subscribers(self._marker_publisher):
            # `maps.walls` is a 3D mesh of vertical walls on the line map's segments.
            markers = map_markers(header, maps.line_map, maps.walls, loops=snapshot.loop_endpoints)
            self._marker_publisher.publish(markers)

    def _save(self) -> str:
        """Optimises the graph, writes it and all maps, and returns the folder. Service thread.

        Earlier runs go to `run_1`, `run_2` and so on, and the latest also to `before_restart`.
        """
        p = self.parameters
        folder = Path(p.map_folder or time.strftime("map_%Y%m%d_%H%M%S")).expanduser().absolute()

        def write(state: SlamState, destination: Path) -> None:
            maps = state.map_set(p)
            # The files replace earlier ones only once all of them have been written.
            with staging_folder(destination) as staging:
                state.save(staging)
                maps.save(staging)

        def write_earlier_run(number: int, state: SlamState, is_latest: bool) -> None:
            write(state, folder / f"run_{number}")
            if is_latest:
                write(state, folder / "before_restart")

        slam = self._slam  # Read once, because a restart may replace it.
        slam.finish()  # Optimises to convergence. Mapping can continue afterwards.
        write(slam.snapshot(), folder)
        self._earlier_runs.for_each(write_earlier_run)
        return str(folder)
