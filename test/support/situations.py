"""The recordings in `laser/situations`, each with a phrase of the one warning that it must get."""

WARNINGS = {
    "plain.db3": None,
    "furniture_moved.db3": None,
    "ros1_tf.bag": None,
    "fixed_odometry.db3": "the odometry says that the robot stands",
    "carried.db3": "the odometry says that the robot stands",
    "odometry_reset.db3": "the odometry jumps",
    "crowd.db3": "a crowd of people",
    "footprint_only.db3": "base_frame:=base_footprint",
    "no_mounting.db3": "a fixed turn of 180 degrees",
    "handheld.db3": "240 of 240 scans have no odometry",
}
