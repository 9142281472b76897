# Every parameter of the first release's node.
/**:
  ros__parameters:
    calibration: euroc
    image_topic: /cam0/image_raw
    imu_topic: /imu0
    camera_info_topic: ''
    world_frame: viinit_world
    export_path: ''
    republish_rate_hz: 1.0
    max_image_backlog: 5
    silence_timeout_s: 2.0
    method: refined
    gyro_bias_form: arithmetic_average
    max_velocity_error_m_s: 0.075
    max_tilt_error_deg: 0.95
    min_window_s: 0.4
    max_window_s: 3.0
    min_parallax_px: 2.0
    max_delta_rho: 0.5
    feature_count: 150
    allow_static: false
    keep_fresh: false
    triangulate: false
    gyro_bias_prior: [0.0, 0.0, 0.0]
    gyro_bias_prior_sigma: 0.1
    accel_bias_prior: [0.0, 0.0, 0.0]
    accel_bias_prior_sigma: 0.085
