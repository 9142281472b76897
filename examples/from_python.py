"""Feed samples to the initializer by hand: python examples/from_python.py EUROC_FOLDER"""

import sys

import viinit_ros

folder = sys.argv[1]
initializer = viinit_ros.Initializer(
    viinit_ros.load_calibration(folder), viinit_ros.Settings(max_velocity_error_m_s=0.05)
)

imu_samples = []
for sample in viinit_ros.open_recording(folder).samples():
    if isinstance(sample, viinit_ros.ImuSample):
        initializer.add_imu(sample.stamp_ns, sample.gyro, sample.accel)
        imu_samples.append(sample)
        if initializer.seed and sample.stamp_ns > initializer.seed.imu_stamp_ns + 100_000_000:
            break
    elif hasattr(sample, "pixels"):  # a recording of tracks, or a tracker of your own
        initializer.add_tracks(sample.stamp_ns, sample.ids, sample.pixels)
    else:
        initializer.add_image(sample.stamp_ns, sample.load())

seed = initializer.seed
if seed is None:
    sys.exit(f"no seed: {initializer.status.reason}")
print("gravity", seed.gravity, "velocity", seed.velocity)
later = viinit_ros.propagate(seed, imu_samples, seed.stamp_ns + 100_000_000)
print("0.1 s later", later.velocity)
