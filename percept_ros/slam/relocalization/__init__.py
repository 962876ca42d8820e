"""Finding the robot in an existing map, with a rough guess of its pose or none.

`global_localizer` searches a map of points, with the help of `oriented_grid`. `map_search` checks
its results against the free space of SLAM's keyframes. `relocalizer` decides when to search, for
SLAM that is lost or resumes a saved map.
"""
