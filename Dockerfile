# docker build -t percept_ros .
# docker run --rm -it --network host --ipc host percept_ros ros2 launch percept_ros line_slam.launch.py
FROM ros:jazzy-ros-base
SHELL ["/bin/bash", "-c"]
WORKDIR /workspace

COPY package.xml src/percept_ros/
RUN apt-get update && rosdep update --rosdistro jazzy \
    && rosdep install --from-paths src --ignore-src -y \
    && apt-get install -y --no-install-recommends python3-pip \
    && pip install --break-system-packages --no-cache-dir rosbags \
        "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')" \
    && rm -rf /var/lib/apt/lists/*

COPY . src/percept_ros/
RUN source /opt/ros/jazzy/setup.bash && colcon build

ENTRYPOINT ["/bin/bash", "-c", "source /workspace/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "percept_ros", "percept.launch.py"]
