/**/object_recognizer:
  ros__parameters:
    # How much the views that are made of each object are squeezed; 1 makes none. [1 to 4; only at the start]
    max_tilt: 2.0
    # A larger image is scaled down to this. [160 to 8192 px]
    max_side: 1280
    # Most features of an image. [100 to 20000]
    max_features: 2000
    # How many objects may prove absent before the search ends. [1 to 5000]
    shortlist: 4
    # Fewest features that agree on a pose. [4 to 1000]
    min_inliers: 6
    # Least share of an object's part in view that looks as it should. [0 to 1]
    min_score: 0.2
    # Node only: how many inputs may wait before the oldest is dropped. [1 to 100000 messages]
    queue_size: 10
    # Node only: whether it activates itself, with no lifecycle manager. [true or false; only at the start]
    autostart: true
    # The folder with a picture of each object. [any text; only at the start]
    objects: ''
    # A folder that keeps their features for the next start. [any text; only at the start]
    cache: ''
