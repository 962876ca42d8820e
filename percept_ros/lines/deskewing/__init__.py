"""Finds a laser's path during each scan, so that `lines.sweep.SweepCorrector` can correct for it.

`sweep_tracker` is the entry point. Its parts are:

- `trajectory`: the sensor's poses over a short time.
- `scan_motion`: estimates that trajectory from two successive scans.
- `beam_timing`: finds the order in which the beams were measured, and how long that took.
- `stamp_position`: finds where in the sweep a scan's stamp lies.
- `sweep_timing`: combines those two with the parameters.
- `mounting_check`: finds out if the laser faces another way on the robot than stated.
"""
