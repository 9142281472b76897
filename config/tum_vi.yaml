# TUM-VI's left camera at 512x512, and its IMU.
/**:
  ros__parameters:
    calibration: tum_vi
    image_topic: /cam0/image_raw
    imu_topic: /imu0
