"""Kernels that match one laser scan with another.

`scan_walls` holds a scan's line segments, and `wall_matching` pairs those of two scans. From the
pairs, `endpoint_estimator` measures the error that one scan cannot show. `patches` reduces a scan
to small groups of points on walls, from which `sweep_fit` estimates the sensor's motion, with
the help of `velocity_prior`.
"""
