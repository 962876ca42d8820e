/**/line_extractor:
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
    # Node only: how many inputs may wait before the oldest is dropped. [1 to 100000 messages]
    queue_size: 10
    # Node only: whether it activates itself, with no lifecycle manager. [true or false; only at the start]
    autostart: true
    # How many times wider than true the 95% bands are drawn. [1 to 1000]
    band_scale: 10.0
    # Node only: longest wait of a scan for its odometry. [0 to 5 s]
    odometry_timeout: 0.2
