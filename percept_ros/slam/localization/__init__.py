"""The parts of `LineLocalizer`, which tracks the robot in a known map.

`map_filter` corrects the pose with each scan, and `fit_monitor` notices when the scans stop fitting
the map. `pose_search` then looks for what `recent_scans` holds, and `recovery` schedules that.
"""
