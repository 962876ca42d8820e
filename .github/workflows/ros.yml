name: ROS 2

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  jazzy:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - name: Build on the official image
        run: docker build -t percept_ros .
      # With no network, DDS stays in the container. The tests include every launch file.
      - name: Test and launch
        run: >-
          docker run --rm --network none percept_ros bash -c
          'colcon test --event-handlers console_direct+ && colcon test-result --verbose'
      - name: Run the demo
        run: docker run --rm --network none percept_ros ros2 run percept_ros percept demo
