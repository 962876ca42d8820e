"""The parts of `slam.tracker`, which follows the robot from scan to scan.

`local_map` merges the latest keyframes, and `candidates` chooses among several poses in it.
`odometry_check` decides whether odometry may be believed, and `mounting_estimator` finds the
laser's true pose on the robot if the stated one makes it disagree.
"""
