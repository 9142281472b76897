// What both adapters need of a seed. Eigen only: the message type is a template parameter.
#pragma once

#include <Eigen/Dense>
#include <algorithm>
#include <cmath>
#include <iterator>
#include <limits>
#include <locale>
#include <sstream>
#include <string>
#include <vector>

#include "viinit/lens.hpp"
#include "viinit/verdict.hpp"

namespace viinit {

// Vectors are in the IMU frame at the seed, as in msg/Seed.msg.
struct Seed {
  double stamp_s = 0.0;        // camera clock
  double time_offset_s = 0.0;  // t_imu = t_cam + time_offset_s
  Eigen::Vector3d gravity = Eigen::Vector3d::Zero();
  Eigen::Vector3d velocity = Eigen::Vector3d::Zero();
  Eigen::Vector3d gyro_bias = Eigen::Vector3d::Zero();
  Eigen::Vector3d accel_bias = Eigen::Vector3d::Zero();
  Eigen::Matrix3d R_world_imu = Eigen::Matrix3d::Identity();
  Eigen::MatrixXd covariance = Eigen::MatrixXd::Zero(12, 12);

  // The calibration that the seed was solved with. Seeds of release 0.1 do not record it.
  bool has_calibration = false;
  Eigen::Matrix3d R_imu_cam = Eigen::Matrix3d::Identity();
  Eigen::Vector3d p_imu_cam = Eigen::Vector3d::Zero();
  Eigen::Matrix3d gyro_matrix = Eigen::Matrix3d::Identity();  // true = matrix * (measured - bias)
  Eigen::Matrix3d accel_matrix = Eigen::Matrix3d::Identity();
  std::vector<std::string> estimated = {};  // its parts that were not taken as given
  std::vector<std::string> warnings = {};
  Lens lens = {};

  // An estimator that started before this instant, on the camera clock, is to start again.
  double restart_s = -std::numeric_limits<double>::infinity();
  // Whether `R_world_imu` and `p_world_imu` lie in the world of an earlier run.
  bool is_resumed = false;
  Eigen::Vector3d p_world_imu = Eigen::Vector3d::Zero();

  // The margin is for stamps that were rounded in different ways.
  bool restarts_run_of(double started_s) const {
    return started_s + 1e-4 < restart_s && restart_s < stamp_s + 1e-4;
  }

  void resume_at(const Eigen::Vector3d &position, double yaw_rad) {
    R_world_imu = Eigen::AngleAxisd(yaw_rad, Eigen::Vector3d::UnitZ()) * R_world_imu;
    p_world_imu = position;
    is_resumed = true;
  }

  // At an estimator's last position and heading, unless viinit knew of better ones.
  Seed resumed_from(const Eigen::Isometry3d &T_world_imu) const {
    Seed seed = *this;
    if (is_resumed || !T_world_imu.matrix().allFinite()) return seed;
    const Eigen::Matrix3d turn = T_world_imu.linear() * R_world_imu.transpose();
    seed.resume_at(T_world_imu.translation(),
                   std::atan2(turn(1, 0) - turn(0, 1), turn(0, 0) + turn(1, 1)));
    return seed;
  }

  bool has_estimated(const std::string &part) const {
    return std::find(estimated.begin(), estimated.end(), part) != estimated.end();
  }

  // The seed's instant on the camera clock of an estimator that may assume another offset.
  double camera_time_s(double estimator_offset_s) const {
    return stamp_s + (time_offset_s - estimator_offset_s);
  }

  // The bias that gives the same force at this attitude, for an estimator with another matrix.
  Eigen::Vector3d accel_bias_under(const Eigen::Matrix3d &estimator_matrix) const {
    return accel_bias - (accel_matrix.inverse() - estimator_matrix.inverse()) * gravity;
  }

  bool valid() const {
    const double sum = stamp_s + time_offset_s + velocity.sum() + gyro_bias.sum() +
                       accel_bias.sum() + covariance.sum() + p_imu_cam.sum() + gyro_matrix.sum() +
                       accel_matrix.sum() + p_world_imu.sum();
    const bool level = (R_world_imu * gravity / gravity.norm()).z() < -0.9999;
    const bool proper = R_imu_cam.isUnitary(1e-4) && R_imu_cam.determinant() > 0.0 &&
                        gyro_matrix.determinant() > 0.0 && accel_matrix.determinant() > 0.0;
    return std::isfinite(sum) && level && proper && lens.valid() &&
           covariance.diagonal().minCoeff() >= 0.0;
  }
};

namespace detail {

// Row by row. All NaN, which makes the seed invalid, unless the text holds just these numbers.
template <int Rows, int Columns>
Eigen::Matrix<double, Rows, Columns> parse_matrix(const std::string &text) {
  std::istringstream words(text);
  words.imbue(std::locale::classic());
  Eigen::Matrix<double, Rows, Columns> matrix;
  for (int i = 0; i < matrix.size(); ++i) words >> matrix(i / Columns, i % Columns);
  std::string rest;
  if (!words || words >> rest) matrix.setConstant(std::numeric_limits<double>::quiet_NaN());
  return matrix;
}

// A word that is no number gives NaN.
inline std::vector<double> parse_numbers(const std::string &text) {
  std::istringstream words(text);
  std::vector<double> numbers;
  for (std::string word; words >> word;) numbers.push_back(parse_matrix<1, 1>(word)(0));
  return numbers;
}

template <class KeyValues>
void read_extras(const KeyValues &extras, Seed &seed) {
  bool has_rotation = false, has_position = false;
  for (const auto &extra : extras) {
    if (extra.value.empty()) continue;
    if (extra.key == "R_imu_cam") {
      seed.R_imu_cam = parse_matrix<3, 3>(extra.value);
      has_rotation = true;
    } else if (extra.key == "p_imu_cam") {
      seed.p_imu_cam = parse_matrix<3, 1>(extra.value);
      has_position = true;
    } else if (extra.key == "gyro_matrix") {
      seed.gyro_matrix = parse_matrix<3, 3>(extra.value);
    } else if (extra.key == "accel_matrix") {
      seed.accel_matrix = parse_matrix<3, 3>(extra.value);
    } else if (extra.key == "estimated") {
      std::istringstream words(extra.value);
      seed.estimated.assign(std::istream_iterator<std::string>(words), {});
    } else if (extra.key == "camera_model") {
      seed.lens.model = extra.value;
    } else if (extra.key == "camera_size") {
      seed.lens.size = parse_matrix<2, 1>(extra.value);
    } else if (extra.key == "camera_intrinsics") {
      seed.lens.intrinsics = parse_matrix<4, 1>(extra.value);
    } else if (extra.key == "camera_distortion") {
      seed.lens.distortion = parse_numbers(extra.value);
    } else if (extra.key == "restart_s") {
      seed.restart_s = parse_matrix<1, 1>(extra.value)(0);
    } else if (extra.key == "resume_position_yaw") {
      const Eigen::Vector4d place = parse_matrix<4, 1>(extra.value);
      seed.resume_at(place.head<3>(), place(3));
    }
  }
  seed.has_calibration = has_rotation && has_position;
}

}  // namespace detail

template <class Message>  // viinit_ros::msg::Seed
Seed from_message(const Message &message) {
  using Vector3 = decltype(message.gravity);
  const auto vector = [](const Vector3 &v) { return Eigen::Vector3d(v.x, v.y, v.z); };
  const auto &q = message.orientation;
  Seed seed;
  seed.stamp_s = message.header.stamp.sec + message.header.stamp.nanosec * 1e-9;
  seed.time_offset_s = message.time_offset;
  seed.gravity = vector(message.gravity);
  seed.velocity = vector(message.velocity);
  seed.gyro_bias = vector(message.gyro_bias);
  seed.accel_bias = vector(message.accel_bias);
  seed.R_world_imu = Eigen::Quaterniond(q.w, q.x, q.y, q.z).normalized().toRotationMatrix();
  seed.covariance = Eigen::Matrix<double, 12, 12, Eigen::RowMajor>::Map(message.covariance.data());
  seed.warnings.assign(message.warnings.begin(), message.warnings.end());
  detail::read_extras(message.extras, seed);
  return seed;
}

}  // namespace viinit
