# The EuRoC MAV's left camera and IMU. The node and the player both read this file.
# docs/parameters.md lists every parameter.
/**:
  ros__parameters:
    calibration: euroc
    image_topic: /cam0/image_raw
    imu_topic: /imu0
