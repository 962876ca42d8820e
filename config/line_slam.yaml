/**/line_slam:
  ros__parameters:
    # How the points are divided among lines. [split_merge, endpoint_fit, incremental, regression, ransac, hough, em]
    method: split_merge
    # Range noise, as a standard deviation; 0 estimates it. [0 to 1 m]
    range_std: 0.0
    # What a stated range_std gains with each metre of range. [0 to 0.5 m/m]
    range_std_growth: 0.0
    # Bearing noise; 0 estimates it, unless range_std is stated. [0 to 0.1 rad]
    bearing_std: 0.0
    # How far off a line a point may lie. [1 to 10 standard deviations]
    threshold: 3.0
    # How far a wall may bulge and still be one line. [0.001 to 0.5 m]
    flatness: 0.03
    # Longest stretch without returns inside a segment. [0.01 to 100 m]
    max_gap: 0.6
    # Longest stretch of a segment hidden by nearer things. [0 to 100 m]
    max_occlusion: 3.0
    # Fewest points on a line. [3 to 10000]
    min_points: 7
    # Shortest segment. [0 to 100 m]
    min_length: 0.3
    # A line whose alpha is less certain is left out. [0 to 10 rad]
    max_std_alpha: 0.036
    # A line whose r is less certain is left out. [0 to 100 m]
    max_std_r: 0.046
    # The order of the beams in time, for undoing the motion within a sweep by odometry. [auto, forward, backward, none]
    deskew: auto
    # Laser's position ahead of the base. [-100 to 100 m]
    laser_x: 0.0
    # Laser's position left of the base. [-100 to 100 m]
    laser_y: 0.0
    # Laser's heading on the base. [-7 to 7 rad]
    laser_yaw: 0.0
    # Whether the laser's z axis points down. [true or false]
    laser_upside_down: false
    # Seed of ransac and em. [0 to 999999]
    seed: 0
    # Returns from farther away are not used. [0.5 to 500 m]
    max_range: 40.0
    # Odometry's error of position after a metre. [0.0001 to 10 m]
    odometry_travel_std: 0.07
    # Odometry's error of heading after a metre. [0.0001 to 10 rad]
    odometry_drift_std: 0.05
    # Odometry's error of heading after turning a radian. [0.0001 to 10 rad]
    odometry_turn_std: 0.1
    # The first pose in the map, roughly, as 'x y yaw' in metres and radians. [any text; only at the start]
    initial_pose: ''
    # Cell size of the maps. [0.005 to 1 m]
    resolution: 0.05
    # How far a beam without a return clears space. [0 to 100 m]
    clear_range: 5.0
    # Height of the wall planes. [0.01 to 100 m]
    wall_height: 2.5
    # Format of the grid's image. [pgm, png]
    image_format: pgm
    # Format of the point map. [pcd, ply, xyz]
    point_format: pcd
    # A pose graph, or one filter with lines as landmarks. [graph, ekf; only at the start]
    backend: graph
    # How the graph's tracker matches each scan. [icp, lines, ndt]
    registration: icp
    # Travel between keyframes. [0.02 to 10 m]
    keyframe_distance: 0.4
    # Turn between keyframes. [0.02 to 3 rad]
    keyframe_turn: 0.4
    # Visits of an unchanged place after which it gets no more keyframes; 0 is no limit. [0 to 1000]
    max_visits: 3
    # Largest drift within which the laser looks for a loop; 0 closes none. [0 to 30 m]
    loop_radius: 8.0
    # A saved map's folder, from which mapping goes on. [any text; only at the start]
    resume: ''
    # Node only: how many inputs may wait before the oldest is dropped. [1 to 100000 messages]
    queue_size: 100
    # Node only: whether it activates itself, with no lifecycle manager. [true or false; only at the start]
    autostart: true
    # The frame of the map and the pose. [any text; only at the start]
    map_frame: map
    # The odometry's frame in tf. [any text; only at the start]
    odom_frame: odom
    # The frame of the robot's base. [any text; only at the start]
    base_frame: base_link
    # Longest wait of a scan for its odometry and mounting. [0 to 30 s]
    transform_timeout: 2.0
    # Node only: whether to broadcast map to odom. [true or false]
    publish_tf: true
    # Node only: how far past the scan that transform is dated. [0 to 10 s]
    transform_lead: 0.5
    # Node only: least time between two drawings of the map. [0.05 to 3600 s]
    map_period: 1.0
    # Node only: where `~/save` writes; empty makes a new folder in the working one. [any text]
    map_folder: ''
