/**/plane_extractor:
  ros__parameters:
    # Side of the smallest cubes; the largest are 64 times that. [0.001 to 10 m]
    cube_size: 0.05
    # How far a surface may bulge and still be flat. [0.0001 to 1 m]
    flatness: 0.01
    # What flatness gains with each metre of range, up to max_noise. [0 to 1 m/m]
    flatness_growth: 0.01
    # Rougher surfaces are no planes, by standard deviation. [0 to 10 m]
    max_noise: 0.06
    # Widest gap across which pieces of one plane are joined. [0 to 1000 m]
    max_gap: 4.0
    # Fewest points on a plane. [20 to 1e+07]
    min_points: 100
    # Smallest outline. [0 to 10000 m²]
    min_area: 0.02
    # Up in the cloud's frame: auto, none, an axis such as -y, or three numbers. [any text]
    up: auto
    # How far floors, ceilings and walls may lean. [0 to 0.78 rad]
    tilt: 0.17
    # Node only: how many inputs may wait before the oldest is dropped. [1 to 100000 messages]
    queue_size: 10
    # Node only: whether it activates itself, with no lifecycle manager. [true or false; only at the start]
    autostart: true
    # Side of a cell of the elevation grid. [0.001 to 100 m]
    elevation_resolution: 0.1
    # What is higher above a cell's lowest point is overhead. [0 to 10000 m]
    elevation_clearance: 2.0
