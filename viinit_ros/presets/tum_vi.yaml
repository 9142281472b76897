# The TUM-VI dataset's rig (Schubert et al., IROS 2018), for its 512x512 images.
cam0:
  camera_model: pinhole
  intrinsics: [190.978477, 190.973307, 254.931706, 256.897443]  # fx, fy, cx, cy
  distortion_model: equidistant
  distortion_coeffs: [0.0034823894, 0.0007150348, -0.0020532361, 0.0002029367]
  resolution: [512, 512]
  T_cam_imu:  # takes IMU points to the camera frame
    - [-0.999525038, 0.029615344, -0.008522328, 0.047279882]
    - [0.007501919, -0.034397361, -0.999380079, -0.047443232]
    - [-0.029890130, -0.998969345, 0.034158851, -0.068199961]
    - [0.0, 0.0, 0.0, 1.0]
  timeshift_cam_imu: 0.0  # t_imu = t_cam + this, in seconds
  rostopic: /cam0/image_raw
cam1:  # only for stereo
  camera_model: pinhole
  intrinsics: [190.442370, 190.434438, 252.599497, 254.917231]
  distortion_model: equidistant
  distortion_coeffs: [0.0034003171, 0.0017662782, -0.0026631257, 0.0003299517]
  resolution: [512, 512]
  T_cam_imu:
    - [-0.999511048, 0.030299116, -0.007721883, -0.053697435]
    - [0.008104079, 0.012511644, -0.999888885, -0.046131738]
    - [-0.030199136, -0.999462567, -0.012751073, -0.071492613]
    - [0.0, 0.0, 0.0, 1.0]
  rostopic: /cam1/image_raw
imu0:
  gyroscope_noise_density: 1.6e-04  # rad/s/sqrt(Hz)
  accelerometer_noise_density: 2.8e-03  # m/s^2/sqrt(Hz)
  gyroscope_random_walk: 2.2e-05  # rad/s^2/sqrt(Hz)
  accelerometer_random_walk: 8.6e-04  # m/s^3/sqrt(Hz)
  rostopic: /imu0
