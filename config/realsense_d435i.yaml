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
    # Used with stereo:=true, for which the driver also needs enable_infra2.
    second_image_topic: /camera/camera/infra2/image_rect_raw
