"""Line, occupancy, point, NDT, distance and elevation maps, with their file formats."""
