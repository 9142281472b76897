# The infrared cameras and the IMU of a RealSense D435i, at 640x480 with the emitter off.
# These are nominal values: intrinsics differ by a few pixels from unit to unit, so take them from
# the driver's CameraInfo, or copy this file and put in your own.
cam0:
  camera_model: pinhole
  intrinsics: [385.0, 385.0, 320.0, 240.0]  # fx, fy, cx, cy
  distortion_model: none  # the driver rectifies
  resolution: [640, 480]
  T_imu_cam:  # takes camera points to the IMU's optical frame, in which the driver publishes
    - [1.0, 0.0, 0.0, -0.00552]
    - [0.0, 1.0, 0.0, 0.0051]
    - [0.0, 0.0, 1.0, 0.01174]
    - [0.0, 0.0, 0.0, 1.0]
  timeshift_cam_imu: 0.0  # t_imu = t_cam + this, in seconds
  rostopic: /camera/camera/infra1/image_rect_raw
cam1:  # only for stereo
  camera_model: pinhole
  intrinsics: [385.0, 385.0, 320.0, 240.0]
  distortion_model: none
  resolution: [640, 480]
  T_imu_cam:  # 50 mm to the right
    - [1.0, 0.0, 0.0, 0.04448]
    - [0.0, 1.0, 0.0, 0.0051]
    - [0.0, 0.0, 1.0, 0.01174]
    - [0.0, 0.0, 0.0, 1.0]
  rostopic: /camera/camera/infra2/image_rect_raw
imu0:
  gyroscope_noise_density: 2.5e-04  # rad/s/sqrt(Hz)
  accelerometer_noise_density: 2.0e-03  # m/s^2/sqrt(Hz)
  gyroscope_random_walk: 2.0e-05  # rad/s^2/sqrt(Hz)
  accelerometer_random_walk: 5.0e-04  # m/s^3/sqrt(Hz)
  rostopic: /camera/camera/imu  # needs unite_imu_method:=2
