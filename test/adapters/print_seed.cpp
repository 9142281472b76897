// Prints what the adapters' reader makes of each file, one line a file.
#include <iostream>

#include "viinit/seed_file.hpp"
#include "viinit/vins.hpp"

int main(int argc, char **argv) {
  const Eigen::IOFormat flat(17, Eigen::DontAlignCols, " ", " ");
  std::cout.precision(17);
  for (int i = 1; i < argc; ++i) {
    try {
      const viinit::Seed seed = viinit::read_seed(argv[i]);
      std::cout << seed.valid() << ' ' << seed.camera_time_s(0.5);
      for (const Eigen::MatrixXd &part : std::initializer_list<Eigen::MatrixXd>{
               seed.gravity, seed.velocity, seed.gyro_bias, seed.accel_bias, seed.R_world_imu,
               seed.covariance}) {
        std::cout << ' ' << part.format(flat);
      }
      std::cout << '\n';
    } catch (const std::runtime_error &error) {
      std::cout << error.what() << '\n';
    }
  }
}
