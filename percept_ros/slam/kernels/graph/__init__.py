"""The compiled loops of the pose graph.

`edge_list` stores the edges, `paths` finds the shortest and the most certain paths along them, and
`gauss_newton` optimises the poses, with the linear solver in `block_cholesky`. `node_queue` is the
priority queue that those share. `neighbours` finds the nodes near a place, and `submaps` merges and
compares their scans.
"""
