/**/line_slam:
  ros__parameters:
    # Segmentation method, which decides which points form a line. [split_merge, endpoint_fit, incremental, regression, ransac, hough, em]
    method: split_merge
    # Standard deviation of the range noise; 0 estimates it from each scan. [0 to 1 m]
    range_std: 0.0
    # Increase of range_std per metre of range; ignored if range_std is 0. [0 to 0.5 m/m]
    range_std_growth: 0.0
    # Standard deviation of the bearing noise; estimated if this and range_std are 0. [0 to 0.1 rad]
    bearing_std: 0.0
    # Standard deviation of the end-point error at range 0; 0 learns it from the scans. [0 to 0.5 m]
    endpoint_std: 0.0
    # Inlier threshold on a point's distance from a line. [1 to 10 standard deviations]
    threshold: 3.0
    # How far a wall may deviate from straight and still be one line. [0.001 to 0.5 m]
    flatness: 0.03
    # Longest stretch without returns inside a segment. [0.01 to 100 m]
    max_gap: 0.6
    # Longest part of a segment that nearer objects may hide. [0 to 100 m]
    max_occlusion: 3.0
    # Minimum number of points on a line. [3 to 10000]
    min_points: 7
    # Minimum length of a segment. [0 to 100 m]
    min_length: 0.3
    # Lines with a larger standard deviation of alpha are dropped; 10 means no limit. [0 to 10 rad]
    max_std_alpha: 10.0
    # Lines with a larger standard deviation of r are dropped; 100 means no limit. [0 to 100 m]
    max_std_r: 100.0
    # Time order of the beams, for motion correction; auto detects it, none turns it off. [auto, forward, backward, none]
    deskew: auto
    # Where in the sweep a scan is stamped; auto finds it by comparison with odometry. [auto, start, middle, end]
    stamp_position: auto
    # Laser's position ahead of the robot's base. [-100 to 100 m]
    laser_x: 0.0
    # Laser's position to the left of the robot's base. [-100 to 100 m]
    laser_y: 0.0
    # Laser's yaw relative to the robot's base. [-7 to 7 rad]
    laser_yaw: 0.0
    # Whether the laser's z axis points down. [true or false]
    laser_upside_down: false
    # Random seed of the ransac and em methods. [0 to 999999]
    seed: 0
    # Laser returns beyond this range are ignored. [0.5 to 500 m]
    max_range: 40.0
    # Laser returns nearer than this are ignored. [0 to 100 m]
    min_range: 0.0
    # Outline of the robot in the base frame, inside which returns are ignored: '[[x, y], ...]' as in Nav2, or a radius, in metres. [any text]
    footprint: ''
    # Standard deviation of odometry's position after driving 1 m. [0.0001 to 10 m]
    odometry_travel_std: 0.07
    # Standard deviation of odometry's heading after driving 1 m. [0.0001 to 10 rad]
    odometry_drift_std: 0.05
    # Standard deviation of odometry's heading after rotating by 1 rad. [0.0001 to 10 rad]
    odometry_turn_std: 0.1
    # Approximate starting pose in the map, as 'x y yaw' in metres and radians. [any text; only at the start]
    initial_pose: ''
    # Cell size of the occupancy grid. [0.005 to 1 m]
    resolution: 0.05
    # Distance up to which a beam without a return marks cells as free. [0 to 100 m]
    clear_range: 5.0
    # Height of the walls in the 3D wall mesh. [0.01 to 100 m]
    wall_height: 2.5
    # File format of the occupancy grid's image. [pgm, png]
    image_format: pgm
    # File format of the point map. [pcd, ply, xyz]
    point_format: pcd
    # SLAM method: a pose graph, or an extended Kalman filter with lines as landmarks. [graph, ekf; only at the start]
    backend: graph
    # Method by which each scan is matched to the latest keyframes. [icp, lines, ndt]
    registration: icp
    # Translation after which a new keyframe is selected. [0.02 to 10 m]
    keyframe_distance: 0.4
    # Rotation after which a new keyframe is selected. [0.02 to 3 rad]
    keyframe_turn: 0.4
    # Number of visits after which an unchanged place gets no more keyframes; 0 is no limit. [0 to 1000]
    max_visits: 3
    # Largest drift that the laser's loop search covers; 0 turns off all loop closure by laser. [0 to 30 m]
    loop_radius: 8.0
    # Folder of a saved map to continue; empty starts a new map. [any text; only at the start]
    resume: ''
    # Node only: how many input messages are queued before the oldest is dropped. [1 to 100000 messages]
    queue_size: 100
    # Node only: whether the node activates itself, without a lifecycle manager. [true or false; only at the start]
    autostart: true
    # The tf frame of the odometry. [any text; only at the start]
    odom_frame: odom
    # The tf frame of the robot's base. [any text; only at the start]
    base_frame: base_link
    # Points of a 3D cloud that are lower than this above the base are ignored. [-100 to 100 m]
    min_height: 0.15
    # Points of a 3D cloud that are higher than this above the base are ignored. [-100 to 100 m]
    max_height: 1.8
    # The tf frame of the map and the estimated pose. [any text; only at the start]
    map_frame: map
    # How long a scan waits for its odometry and for the laser's pose on the base. [0 to 30 s]
    transform_timeout: 2.0
    # Node only: whether to broadcast the transform from map to odom. [true or false]
    publish_tf: true
    # Node only: how far after the scan's stamp the transform from map to odom is stamped. [0 to 10 s]
    transform_lead: 0.5
    # Node only: minimum time between two updates of the published map. [0.05 to 3600 s]
    map_period: 1.0
    # Node only: the folder that the service `~/save` writes to. If empty, a new folder is created in the working directory. [any text]
    map_folder: ''
