"""The pose-graph back end of SLAM.

`mapper` turns keyframes into nodes and edges, `node_matcher` measures the edges by ICP, and `loops`
finds and confirms loop closures. `pose_graph` stores and optimises the graph, and
`keyframe_trajectory` records the robot's path. `closure_timing` finds the keyframes that a camera's
loop closure refers to. `task_queue` passes work to the mapper, on another thread if there is one.
"""
