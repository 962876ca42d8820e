/**/loop_detector:
  ros__parameters:
    # How many of the latest input frames cannot match. [0 to 100000 frames]
    exclude_recent: 30
    # Least probability of a closure. [0.01 to 1]
    min_probability: 0.99
    # Most features taken from a frame. [50 to 10000]
    max_features: 800
    # How many of the most similar places are verified. [1 to 100]
    candidates: 3
    # Node only: how many inputs may wait before the oldest is dropped. [1 to 100000 messages]
    queue_size: 10
