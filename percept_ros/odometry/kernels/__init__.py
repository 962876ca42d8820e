"""The compiled loops of visual odometry."""
