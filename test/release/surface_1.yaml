# The public surface of the first release, from `support/surface.py`. Never edit it to pass a test.
python:
  Calibration: [camera, R_imu_cam, p_imu_cam, time_offset_s=, imu_noise=, gravity_m_s2=, image_topic=,
    imu_topic=, warnings=]
  Calibration.rig: null
  Camera: [model, width, height, fx, fy, cx, cy, distortion=]
  Camera.project: [rays]
  Camera.px_per_rad: null
  Camera.unproject: [pixels]
  Finding: [code, message, blocking=]
  ImuNoise: [gyro_density=, accel_density=, gyro_random_walk=, accel_random_walk=]
  ImuSample: [stamp_ns, gyro, accel]
  ImuSample.accel: null
  ImuSample.gyro: null
  ImuSample.stamp_ns: null
  Initializer: [calibration, settings=]
  Initializer.add: [sample]
  Initializer.add_image: [stamp_ns, image]
  Initializer.add_imu: [stamp_ns, gyro, accel]
  Initializer.add_tracks: [stamp_ns, ids, pixels]
  Initializer.all_findings: null
  Initializer.report: [finding]
  Initializer.reset: []
  Initializer.seed: null
  Initializer.status: null
  Initializer.view: null
  InputError: ValueError
  Seed: ['*stamp_ns', '*window_start_ns', '*time_offset_s', '*method', '*gravity', '*velocity', '*gyro_bias',
    '*accel_bias', '*translation', '*covariance', '*is_static=', '*image_count=', '*feature_count=', '*parallax_px=',
    '*delta_rho=', '*residual_px=', '*points=', '*warnings=']
  Seed.imu_stamp_ns: null
  Seed.orientation_xyzw: null
  Settings: ['*method=', '*gyro_bias_form=', '*max_velocity_error_m_s=', '*max_tilt_error_deg=', '*min_window_s=',
    '*max_window_s=', '*min_parallax_px=', '*max_delta_rho=', '*feature_count=', '*allow_static=', '*keep_fresh=',
    '*triangulate=', '*gyro_bias_prior=', '*gyro_bias_prior_sigma=', '*accel_bias_prior=', '*accel_bias_prior_sigma=']
  Stage.WAITING_FOR_DATA: waiting_for_data
  Stage.ROTATION: rotation_and_gyro_bias
  Stage.TRANSLATION_TEST: translation_test
  Stage.FULL_TEST: full_test
  Stage.INITIALIZED: initialized
  Status: ['*stage', '*code', '*reason', '*stamp_ns=', '*window_s=', '*feature_count=', '*parallax_px=',
    '*delta_rho=', '*velocity_error_m_s=', '*tilt_error_deg=', '*findings=']
  load_calibration: [path, camera=]
  open_recording: [path, image_topic=, imu_topic=]
  propagate: [seed, imu_samples, stamp_ns, imu_noise=]
  read_seed: [path]
  write_seed: [seed, path, form=]
  Recording.calibration: []
  Recording.image_stamps_ns: []
  Recording.samples: [start_ns=]
commands:
  run:
    recording: [required, 1]
    --calib: [optional, 1]
    --image-topic: [optional, 1]
    --imu-topic: [optional, 1]
    --start: [optional, 1]
    --every: [optional, 1]
    --timeout: [optional, 1]
    --method: [optional, 1, refined, closed_form, paper]
    --allow-static: [optional, 0]
    --min-window: [optional, 1]
    --set: [optional, 1]
    --json: [optional, 0]
    --export: [optional, 1]
    --plot: [optional, '?']
  check:
    recording: [required, 1]
    --calib: [optional, 1]
    --image-topic: [optional, 1]
    --imu-topic: [optional, 1]
    --duration: [optional, 1]
    --json: [optional, 0]
  export:
    seed: [required, 1]
    output: [required, 1]
    --form: [optional, 1, seed, openvins, vins]
  eval:
    recordings: [required, +]
    --calib: [optional, 1]
    --truth: [optional, 1]
    --image-topic: [optional, 1]
    --imu-topic: [optional, 1]
    --render: [optional, 0]
    --every: [optional, 1]
    --timeout: [optional, 1]
    --late-starts: [optional, 0]
    --max-attempts: [optional, 1]
    --not-in-mean: [optional, 1]
    --jobs: [optional, 1]
    --sweep-windows: [optional, +]
    --json: [optional, 0]
    --output: [optional, 1]
    --method: [optional, 1, refined, closed_form, paper]
    --allow-static: [optional, 0]
    --min-window: [optional, 1]
    --set: [optional, 1]
  paper:
    experiment: [required, 1, gyro-bias, rotation-size, triggers, sequences, windows, thresholds]
    recordings: [required, +]
    --calib: [optional, 1]
    --truth: [optional, 1]
    --image-topic: [optional, 1]
    --imu-topic: [optional, 1]
    --render: [optional, 0]
    --every: [optional, 1]
    --timeout: [optional, 1]
    --late-starts: [optional, 0]
    --max-attempts: [optional, 1]
    --not-in-mean: [optional, 1]
    --jobs: [optional, 1]
    --plot: [optional, 1]
  bench:
    recording: [required, 1]
    --calib: [optional, 1]
    --image-topic: [optional, 1]
    --imu-topic: [optional, 1]
    --only: [optional, 1, budget, paper, growth]
    --soak: [optional, 1]
modules:
  viinit_ros.ros.demo:
    recording: [optional, '?']
    --start: [optional, 1]
    --calib: [optional, 1]
  viinit_ros.ros.live_bench:
    recording: [required, 1]
    --calib: [optional, 1]
json:
  run: [accel_bias, covariance, delta_rho, feature_count, format, gravity, gyro_bias, image_count, is_static,
    method, orientation_xyzw, parallax_px, points, residual_px, stamp_ns, start_ns, status, time_offset_s,
    translation, velocity, version, warnings, window_start_ns]
  run without a seed: [code, delta_rho, feature_count, parallax_px, reason, stage, stamp_ns, start_ns,
    status, warnings]
  check: [calibration_verified, faults, first_seed_s, force_spread_m_s2, images.duration_s, images.gap_count,
    images.longest_interval_s, images.rate_hz, images.sample_count, imu.duration_s, imu.gap_count, imu.longest_interval_s,
    imu.rate_hz, imu.sample_count, mean_force_m_s2, median_feature_count, rate_spread_rad_s, seed_count,
    waits, warnings]
  eval: [evaluations, evaluations.means, evaluations.recordings, evaluations.recordings.attempts, evaluations.recordings.attempts.code,
    evaluations.recordings.attempts.errors.accel_bias_m_s2, evaluations.recordings.attempts.errors.accel_bias_nees,
    evaluations.recordings.attempts.errors.gravity_deg, evaluations.recordings.attempts.errors.gravity_nees,
    evaluations.recordings.attempts.errors.gyro_bias_nees, evaluations.recordings.attempts.errors.gyro_bias_rad_s,
    evaluations.recordings.attempts.errors.scale_percent, evaluations.recordings.attempts.errors.speed_m_s,
    evaluations.recordings.attempts.errors.velocity_m_s, evaluations.recordings.attempts.errors.velocity_nees,
    evaluations.recordings.attempts.errors.zero_accel_bias_m_s2, evaluations.recordings.attempts.errors.zero_gyro_bias_rad_s,
    evaluations.recordings.attempts.initialized, evaluations.recordings.attempts.start_ns, evaluations.recordings.attempts.wait_s,
    evaluations.recordings.attempts.window_s, evaluations.recordings.summary.attempts, evaluations.recordings.summary.failures,
    evaluations.recordings.summary.images, evaluations.recordings.summary.initialized, evaluations.recordings.summary.initialized_share,
    evaluations.recordings.summary.name, evaluations.recordings.summary.unscored, evaluations.recordings.summary.wrong,
    evaluations.recordings.summary.wrong_share, evaluations.settings.accel_bias_prior, evaluations.settings.accel_bias_prior_sigma,
    evaluations.settings.allow_static, evaluations.settings.feature_count, evaluations.settings.gyro_bias_form,
    evaluations.settings.gyro_bias_prior, evaluations.settings.gyro_bias_prior_sigma, evaluations.settings.keep_fresh,
    evaluations.settings.max_delta_rho, evaluations.settings.max_tilt_error_deg, evaluations.settings.max_velocity_error_m_s,
    evaluations.settings.max_window_s, evaluations.settings.method, evaluations.settings.min_parallax_px,
    evaluations.settings.min_window_s, evaluations.settings.triangulate, protocol.every_s, protocol.late_starts,
    protocol.max_attempts, protocol.timeout_s, version]
  eval's spreads: [accel_bias_m_s2, accel_bias_nees, gravity_deg, gravity_nees, gyro_bias_nees, gyro_bias_rad_s,
    mean, median, p95, rmse, scale_percent, speed_m_s, std, velocity_m_s, velocity_nees, wait_s, window_s,
    zero_accel_bias_m_s2, zero_gyro_bias_rad_s]
codes: [accel_axes, accel_in_g, accel_scale, bad_image, camera_info_silent, camera_info_unpaired, camera_info_unusable,
  clock_mismatch, collecting, constant_velocity, doubtful, export_failed, far_scene, gravity_removed,
  gyro_in_degrees, gyro_mismatch, gyro_scale, image_frozen, image_gap, image_out_of_order, image_silent,
  image_size, image_uneven, images_skipped, imu_axes, imu_gap, imu_not_finite, imu_out_of_order, imu_repeated,
  imu_silent, imu_too_slow, imu_uneven, inconsistent, initialized, inverted_rotation, low_parallax, moving_object,
  no_camera_info, no_images, no_imu, paper_method, planar_scene, pure_rotation, settling, standing_still,
  tilt_uncertain, time_jump, time_offset, too_few_features, tracks_lost, two_motions, velocity_uncertain,
  wrong_rotation]
messages:
  Finding.msg: [string code, string message, bool blocking]
  Seed.msg: [std_msgs/Header header, builtin_interfaces/Time window_start, float64 time_offset, string
      method, bool is_static, geometry_msgs/Vector3 gravity, geometry_msgs/Vector3 velocity, geometry_msgs/Vector3
      gyro_bias, geometry_msgs/Vector3 accel_bias, geometry_msgs/Vector3 translation, geometry_msgs/Quaternion
      orientation, 'float64[144] covariance', uint32 image_count, uint32 feature_count, float64 parallax_px,
    float64 delta_rho, float64 residual_px, 'geometry_msgs/Point[] points', 'string[] warnings', 'diagnostic_msgs/KeyValue[]
      extras']
  Status.msg: [std_msgs/Header header, string stage, bool has_seed, string code, string reason, float64
      window_s, uint32 feature_count, float64 parallax_px, float64 delta_rho, float64 velocity_error_m_s,
    float64 tilt_error_deg, 'Finding[] findings', 'diagnostic_msgs/KeyValue[] extras']
settings:
  method: [refined, closed_form, paper]
  gyro_bias_form: [commutative, average, arithmetic_average]
  max_velocity_error_m_s: [0.001, 10.0]
  max_tilt_error_deg: [0.01, 45.0]
  min_window_s: [0.0, 30.0]
  max_window_s: [0.5, 60.0]
  min_parallax_px: [0.1, 200.0]
  max_delta_rho: [0.0001, 100.0]
  feature_count: [30, 3000]
  allow_static: [false, true]
  keep_fresh: [false, true]
  triangulate: [false, true]
  gyro_bias_prior: [-2.0, 2.0]
  gyro_bias_prior_sigma: [1.0e-06, 10.0]
  accel_bias_prior: [-5.0, 5.0]
  accel_bias_prior_sigma: [1.0e-06, 100.0]
topics: {viinit/state: viinit_ros/msg/Seed, viinit/status: viinit_ros/msg/Status, viinit/odometry: nav_msgs/msg/Odometry,
  viinit/tracks: sensor_msgs/msg/Image, viinit/markers: visualization_msgs/msg/MarkerArray, /diagnostics: diagnostic_msgs/msg/DiagnosticArray}
services: {viinit/reset: std_srvs/srv/Trigger}
player_parameters: [calibration, image_topic, imu_topic, bag, start_s, rate]
presets: [euroc, realsense_d435i, tum_vi]
