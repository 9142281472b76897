# A RealSense D435i's left infrared camera and IMU, under the topics of realsense-ros.
# Start the driver with enable_infra1, enable_gyro, enable_accel and unite_imu_method:=2.
# Switch the emitter off: its dots move with the camera.
/**:
  ros__parameters:
    calibration: realsense_d435i
    image_topic: /camera/camera/infra1/image_rect_raw
    imu_topic: /camera/camera/imu
    # The intrinsics differ from unit to unit, so they come from the driver.
    camera_info_topic: /camera/camera/infra1/camera_info
    # Its accelerometer leaves the factory uncalibrated. Remove these once you have calibrated it.
    accel_bias_prior_sigma: 0.25
    max_tilt_error_deg: 2.5
