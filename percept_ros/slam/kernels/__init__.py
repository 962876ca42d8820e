"""The inner loops of SLAM and localisation, written in Cython's Python syntax.

They run only when compiled.

- A scan: `scan_features` and `surfels` make its oriented points. `footprint` and `body` find the
  returns from the robot itself.
- Registration: `kd_tree` indexes points, and `icp` aligns two sets of them. `branch_and_bound`
  searches a window of poses, and `oriented_search` a whole map.
- Tracking: `visibility` tests surfaces against free space, and `gaussians` fuses uncertain poses.
- `graph` has those of the pose graph.
"""
