"""The inner loops of scan registration, written in Cython's Python syntax.

They run only when compiled. `surfels` makes oriented points from a scan, `kd_tree` indexes them,
`icp` aligns two sets of them, and `branch_and_bound` searches a window of poses. `visibility`
tests surfaces against a scan's free space, and `gaussians` combines uncertain poses.
"""
