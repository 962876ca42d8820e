/**/loop_detector:
  ros__parameters:
    # How places are recognised. [auto, binary_words, vocabulary_tree, fabmap, seqslam; only at the start]
    method: auto
    # How many of the latest input frames cannot match. [0 to 100000 frames]
    exclude_recent: 30
    # Least probability of a closure. [0 to 1]
    min_probability: 0.99
    # Most features taken from a frame. [50 to 10000]
    max_features: 1100
    # How many of the most similar places are verified. [1 to 100]
    candidates: 3
    # With landmarks: refuse a match whose depths disagree. [true or false]
    check_3d: true
    # With landmarks: also search by the dominant plane, seen head-on. [true or false]
    orthophotos: true
    # Vocabulary file of binary_words, vocabulary_tree or fabmap; none learns one on the way. [any text; only at the start]
    vocabulary: ''
    # File in which places are kept from one run to the next. [any text; only at the start]
    database: ''
    # Recognise the known places, and add none. [true or false]
    localize_only: false
    # Node only: how many inputs may wait before the oldest is dropped. [1 to 100000 messages]
    queue_size: 10
    # Node only: whether it activates itself, with no lifecycle manager. [true or false; only at the start]
    autostart: true
    # Calibration file, which takes the place of camera_info. [any text; only at the start]
    calibration: ''
    # Node only: longest wait of a frame for its landmarks. [0 to 10 s]
    landmarks_timeout: 0.5
