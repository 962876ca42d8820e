/**/shape_detector:
  ros__parameters:
    # What to find, with commas between: lines, circles, ellipses, lanes, doors. [any text]
    shapes: lines
    # Weakest edge, as a share of the image's range of grey. [0.001 to 1]
    contrast: 0.06
    # Least seen length of a line. [8 to 10000 px]
    min_length: 30.0
    # Longest hidden stretch inside a line. [0 to 10000 px]
    max_gap: 150.0
    # Two edges this close are one drawn line or ring; 0 keeps both. [0 to 100 px]
    max_stroke: 7.0
    # Least radius or semi-axis. [4 to 10000 px]
    min_radius: 8.0
    # Greatest radius or semi-axis. [4 to 10000 px]
    max_radius: 400.0
    # Least share of a circle's or an ellipse's outline that is seen. [0.1 to 1]
    min_visible: 0.4
    # Least score of a door. [0 to 1]
    min_door_score: 0.45
    # Most shapes of one kind in an image. [1 to 5000]
    max_shapes: 300
    # Node only: how many inputs may wait before the oldest is dropped. [1 to 100000 messages]
    queue_size: 10
    # Node only: whether it activates itself, with no lifecycle manager. [true or false; only at the start]
    autostart: true
