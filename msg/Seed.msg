# The state of the IMU at the instant of the window's newest image.
#
# Vectors are in the IMU frame at that instant, unless their comment says otherwise.
# Units are SI. A quality figure that does not apply is NaN.
# The message is repeated unchanged: judge its age by header.stamp, not by its arrival.

# stamp: the newest image's stamp, on the camera's clock. frame_id: the IMU's frame.
std_msgs/Header header

# The stamp of the window's oldest image, on the camera's clock.
builtin_interfaces/Time window_start

# Seconds, declared or estimated: t_imu = t_cam + time_offset, as in Kalibr.
float64 time_offset

# The solver, such as "refined", "closed_form" or "paper".
string method

# The platform was at rest. Only the tilt and the gyro bias were measured.
bool is_static

# m/s^2, pointing DOWN. An ideal accelerometer at rest reads minus this vector.
geometry_msgs/Vector3 gravity

# m/s, of the IMU against the world. In the world frame it is orientation * velocity.
geometry_msgs/Vector3 velocity

# rad/s. True rate = measured rate - gyro_bias.
geometry_msgs/Vector3 gyro_bias

# m/s^2. True specific force = measured specific force - accel_bias.
geometry_msgs/Vector3 accel_bias

# m, from the IMU's position at window_start to its position at header.stamp.
geometry_msgs/Vector3 translation

# Takes IMU vectors to the world (Hamilton). The world has z up, and its origin and zero yaw
# (Z-Y-X Euler angles) at this seed.
geometry_msgs/Quaternion orientation

# Row-major 12x12, over gravity, velocity, gyro_bias and accel_bias in that order.
float64[144] covariance

# Images and tracked features in the window.
uint32 image_count
uint32 feature_count

# Stage 1: mean parallax over the window after removing rotation, in pixels.
float64 parallax_px

# Stage 2: relative change of the Hessian's condition number with the newest image.
float64 delta_rho

# Tracking noise per image and axis, in pixels.
float64 residual_px

# m, the triangulated features. Empty unless the parameter "triangulate" is set.
geometry_msgs/Point[] points

# Sentences for people, about the input or the method.
string[] warnings

# Further figures, so that new ones do not change the type. Ignore keys that you do not know.
diagnostic_msgs/KeyValue[] extras
