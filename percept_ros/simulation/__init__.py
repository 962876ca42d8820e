"""Simulated sensor data with ground truth, for the demo, the tests and the benchmarks.

Everything is generated from a seed, so the same seed gives the same data.

- A planar robot indoors: `world`, `floor_plans`, `laser`, `camera`, `tour` and `drive`.
- The same with a laser that sweeps while it moves, `swept_drive`, and with the faults of ordinary
  robots in random `buildings`, `faulty_drive`.
- A camera in a textured 3D scene: `scenes`, `streets` and `facades`.
- Inputs for single detectors: `depth` (planes), `drawings` (shapes), `edges` (event lines) and
  `posters` (objects).

`percept_ros.evaluation` scores results against this ground truth.
"""
