"""The parts of `slam.tracker`, which follows the robot from scan to scan.

`prediction` gives the expected step. For that, `odometry_check` decides whether odometry may be
believed, and `mounting_estimator` finds the laser's pose on the robot if the stated one is wrong.
`scan_matcher` then registers the scan against `local_map`, which merges the latest keyframes. In
doubt it has `candidates` choose among several poses.
"""
