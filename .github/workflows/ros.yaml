# NOT YET RUN. The project has been tested on ROS 2 wheels only: see docs/install.md.
name: Stock ROS 2

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted]
    container: ros:${{ matrix.distro }}-ros-base
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - name: Install the dependencies
        run: |
          apt-get update
          apt-get install -y python3-venv
          rosdep update --rosdistro "$ROS_DISTRO"
          rosdep install --from-paths . --ignore-src -y
      - name: Build and test with colcon
        run: |
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          colcon build
          source install/setup.bash
          ros2 launch viinit_ros euroc.launch.py --show-args
          colcon test --return-code-on-test-failure --event-handlers console_direct+
      - name: Test
        run: |
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          ./run test
