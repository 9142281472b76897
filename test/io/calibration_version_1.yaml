%YAML:1.0
# OpenVINS can take this file as its relative_config_imucam.
viinit_calibration: 1
gravity_mag: 9.79
cam0:
  camera_model: "pinhole"
  intrinsics: [400.1, 401.0, 320.0, 240.0]
  distortion_model: "radtan"
  distortion_coeffs: [-0.2, 0.05, 1e-05, 0.002]
  resolution: [640, 480]
  # takes camera points to the IMU frame
  T_imu_cam:
    - [0.0, 0.0, 1.0, 0.1]
    - [-1.0, 0.0, 0.0, 0.02]
    - [0.0, -1.0, 0.0, -0.03]
    - [0.0, 0.0, 0.0, 1.0]
  rostopic: "/left/image"
  # t_imu = t_cam + this, in seconds
  timeshift_cam_imu: -0.014285714285714285
  # from the top row to the bottom one; t_cam is the middle row's
  readout_s: 0.03
  # white where features may lie
  mask_png:
    - "iVBORw0KGgoAAAANSUhEUgAAAoAAAAHgAQAAAAAdquFJAAAAp0lEQVR42u3MMQEAIAwDsDrAv0scbAr4+pEISKYs"
    - "QqFQKBQKhUKhUCgUCoVCoVAoFAqFQqFQKBQKhUKhUCgUCoVCoVAoFAqFQqFQKBQKhUKhUCgUCoVCoVAoFAqFQqFQ"
    - "KBQKhUKhUCgUCoVCoVAoFAqFQqFQKBQKhUKhUCgUCoVCoVAoFAqFQqFQKKyHNw9HKBQKhUKhUCgUCoVCoVAoFAqF"
    - "QqHw23ABNxKqFKG/G9oAAAAASUVORK5CYII="
cam1:
  camera_model: "pinhole"
  intrinsics: [200.0, 201.0, 160.0, 120.0]
  distortion_model: "equidistant"
  distortion_coeffs: [0.01, 0.0, 0.0, 0.0]
  resolution: [320, 240]
  # takes camera points to the IMU frame
  T_imu_cam:
    - [0.0, 0.0, 1.0, 0.1]
    - [-1.0, 0.0, 0.0, -0.08]
    - [0.0, -1.0, 0.0, -0.03]
    - [0.0, 0.0, 0.0, 1.0]
  rostopic: "/right/image"
  # t_imu = t_cam + this, in seconds
  timeshift_cam_imu: -0.014285714285714285
  # from the top row to the bottom one; t_cam is the middle row's
  readout_s: 0.03
  # white where features may lie
  mask_png:
    - "iVBORw0KGgoAAAANSUhEUgAAAUAAAADwAQAAAABZVoDGAAAAQElEQVRo3u3KsQkAMAwDMEP+/6mftWPWki0gzcr9"
    - "FFEURVEURVEURVEURVEURVEURVEURVEUd8aTVqIoiqI4jg+d/nUOnwBedAAAAABJRU5ErkJggg=="
imu0:
  rostopic: "/imu"
  gyroscope_noise_density: 0.0001
  accelerometer_noise_density: 0.002
  gyroscope_random_walk: 3e-05
  accelerometer_random_walk: 0.0
  # true = matrix * (measured - bias)
  gyro_matrix:
    - [1.0, 0.01, 0.0]
    - [0.0, 1.0, -0.02]
    - [0.0, 0.0, 1.0]
  # true = matrix * (measured - bias)
  accel_matrix:
    - [1.01, 0.0, 0.0]
    - [0.0, 0.99, 0.0]
    - [0.0, 0.0, 1.0]
  # at an earlier power-up, in rad/s and m/s^2
  biases:
    gyro: [0.0033333333333333335, 0.006666666666666667, 0.01]
    accel: [0.013333333333333334, 0.016666666666666666, 0.02]
    gyro_sigma: [0.023333333333333334, 0.02666666666666667, 0.03]
    accel_sigma: [0.03333333333333333, 0.03666666666666667, 0.04]
# standard deviations; a value without one is taken as good
sigmas:
  time_offset_s: 0.0001
  rotation_rad: 0.002
