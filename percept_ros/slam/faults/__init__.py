"""The faults of a robot's input, as the user learns of them.

`kinds` names them and says which causes which, and `problems` puts those of the latest scan into
words. `body_filter` finds and removes the returns from the robot itself. Odometry and the laser's
mounting are checked in `slam.tracking`, and the stamps in `slam.time_jumps`.
"""
