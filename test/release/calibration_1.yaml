# The first release's format: the EuRoC MAV (Burri et al., IJRR 2016), with a time offset added.
cam0:
  camera_model: pinhole
  intrinsics: [458.654, 457.296, 367.215, 248.375]  # fx, fy, cx, cy
  distortion_model: radtan
  distortion_coeffs: [-0.28340811, 0.07395907, 0.00019359, 1.76187114e-05]
  resolution: [752, 480]
  T_imu_cam:  # takes camera points to the IMU frame
    - [0.0148655429818, -0.999880929698, 0.00414029679422, -0.0216401454975]
    - [0.999557249008, 0.0149672133247, 0.025715529948, -0.064676986768]
    - [-0.0257744366974, 0.00375618835797, 0.999660727178, 0.00981073058949]
    - [0.0, 0.0, 0.0, 1.0]
  timeshift_cam_imu: -0.0125  # t_imu = t_cam + this, in seconds
  rostopic: /cam0/image_raw
imu0:
  gyroscope_noise_density: 1.6968e-04  # rad/s/sqrt(Hz)
  accelerometer_noise_density: 2.0e-03  # m/s^2/sqrt(Hz)
  gyroscope_random_walk: 1.9393e-05  # rad/s^2/sqrt(Hz)
  accelerometer_random_walk: 3.0e-03  # m/s^3/sqrt(Hz)
  rostopic: /imu0
