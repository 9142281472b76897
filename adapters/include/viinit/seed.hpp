// What both adapters need of a seed. Eigen only: the message type is a template parameter.
#pragma once

#include <Eigen/Dense>
#include <cmath>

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

  // The seed's instant on the camera clock of an estimator that may assume another offset.
  double camera_time_s(double estimator_offset_s) const {
    return stamp_s + (time_offset_s - estimator_offset_s);
  }

  bool valid() const {
    const double sum = stamp_s + time_offset_s + velocity.sum() + gyro_bias.sum() +
                       accel_bias.sum() + covariance.sum();
    const bool level = (R_world_imu * gravity / gravity.norm()).z() < -0.9999;
    return std::isfinite(sum) && level && covariance.diagonal().minCoeff() >= 0.0;
  }
};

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
  return seed;
}

enum class Verdict { seeded, too_early, too_old, invalid, already_running };

inline const char *describe(Verdict verdict) {
  switch (verdict) {
    case Verdict::seeded:
      return "started from the seed";
    case Verdict::too_early:
      return "the estimator's data has not reached the seed yet; if this lasts, check that both "
             "read the same topics";
    case Verdict::too_old:
      return "the seed is too old: call viinit's ~/reset, or set its keep_fresh";
    case Verdict::invalid:
      return "the seed is not finite, has a negative variance, or its orientation contradicts "
             "its gravity";
    case Verdict::already_running:
      break;
  }
  return "the estimator is already running: restart it to take a new seed";
}

}  // namespace viinit
