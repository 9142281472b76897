// Prints what the adapters make of a seed file, as lines of a name and a value.
// usage: print_seed FILE [KEY VALUE]...   The pairs are read as a message's extras.
#include <iostream>

#include "viinit/seed_file.hpp"
#include "viinit/vins.hpp"

namespace {

struct Extra {
  std::string key, value;
};

void print(const char *name, const Eigen::MatrixXd &matrix) {
  const Eigen::IOFormat flat(17, Eigen::DontAlignCols, " ", " ");
  std::cout << name << ' ' << matrix.format(flat) << '\n';
}

// The estimator's lens is a pinhole of 400 px, centred in an image of 640 by 480.
void print_lens(const viinit::Seed &seed) {
  const double error = seed.lens.difference(640, [](const Eigen::Vector2d &pixel) {
    return ((pixel - Eigen::Vector2d(320.0, 240.0)) / 400.0).homogeneous().eval();
  });
  std::cout << "lens_error " << error << "\nlens_verdict "
            << describe(viinit::check_calibration(seed, seed.p_imu_cam, false, error)) << '\n';
  print("pixel", seed.lens.project({0.5, -0.3, 1.0}));
}

// The estimator began at 100 s, and is at (1, 2, 3), turned by 0.7 rad against the seed's world.
void print_restart(const viinit::Seed &seed) {
  const Eigen::Matrix3d R = Eigen::AngleAxisd(0.7, Eigen::Vector3d::UnitZ()) *
                            Eigen::AngleAxisd(0.2, Eigen::Vector3d::UnitX()) * seed.R_world_imu;
  const viinit::Seed resumed = seed.resumed_from(viinit::camera_pose(R, {1.0, 2.0, 3.0}));
  std::cout << "restarts " << seed.restarts_run_of(100.0) << '\n';
  print("resumed_R", resumed.R_world_imu);
  print("resumed_p", resumed.p_world_imu);
}

// The estimator is stereo, with an offset of 0.5 s, an ideal IMU, and its camera not turned.
void print(const viinit::Seed &seed) {
  const Eigen::Isometry3d camera(Eigen::Translation3d(0.02, 0.0, 0.0));
  std::cout.precision(17);
  std::cout << "valid " << seed.valid() << "\nhas_calibration " << seed.has_calibration
            << "\ncamera_time_s " << seed.camera_time_s(0.5) << "\nverdict "
            << describe(viinit::check_calibration(seed, camera.translation(), true))
            << "\nnews " << describe_calibration(seed, 0.5, camera) << '\n';
  print("gravity", seed.gravity);
  print("velocity", seed.velocity);
  print("gyro_bias", seed.gyro_bias);
  print("accel_bias", seed.accel_bias);
  print("R_world_imu", seed.R_world_imu);
  print("covariance", seed.covariance);
  print("R_imu_cam", seed.R_imu_cam);
  print("p_imu_cam", seed.p_imu_cam);
  print("gyro_matrix", seed.gyro_matrix);
  print("accel_matrix", seed.accel_matrix);
  print("ideal_accel_bias", seed.accel_bias_under(Eigen::Matrix3d::Identity()));
}

}  // namespace

int main(int argc, char **argv) {
  try {
    viinit::Seed seed = viinit::read_seed(argv[1]);
    std::vector<Extra> extras;
    for (int i = 2; i + 1 < argc; i += 2) extras.push_back({argv[i], argv[i + 1]});
    if (!extras.empty()) viinit::detail::read_extras(extras, seed);
    print(seed);
    print_lens(seed);
    print_restart(seed);
  } catch (const std::runtime_error &error) {
    std::cout << "error " << error.what() << '\n';
  }
}
