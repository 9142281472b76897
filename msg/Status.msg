# Where the initializer stands, and why it waits. A figure that was not computed is NaN.

# stamp: the newest processed image's stamp, on the camera's clock; zero before the first.
# frame_id: the IMU's frame.
std_msgs/Header header

# One of "waiting_for_data", "rotation_and_gyro_bias", "translation_test", "full_test" and
# "initialized". Treat a name that you do not know as not initialized.
string stage

# The node offers a seed. When this turns false, discard the seed that you hold.
bool has_seed

# Why it waits: a stable name for programs (new codes may appear), and a sentence for people.
string code
string reason

# The window's length in seconds, and the features tracked through it.
float64 window_s
uint32 feature_count

# Stage 1: mean parallax over the window after removing rotation, in pixels.
float64 parallax_px

# Stage 2: relative change of the Hessian's condition number with the newest image.
float64 delta_rho

# The RMS errors that a seed would have now, as its covariance predicts them.
float64 velocity_error_m_s
float64 tilt_error_deg

# Faults seen in the input.
Finding[] findings

# Further figures, so that new ones do not change the type. Ignore keys that you do not know.
diagnostic_msgs/KeyValue[] extras
