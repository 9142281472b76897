// Reads the JSON seed file, for programs that cannot subscribe to a ROS 2 message.
#pragma once

#include <boost/property_tree/json_parser.hpp>
#include <cstdint>
#include <stdexcept>
#include <string>

#include "viinit/seed.hpp"

namespace viinit {
namespace detail {

inline Eigen::VectorXd numbers(const boost::property_tree::ptree &list, size_t count) {
  if (list.size() != count) throw std::runtime_error("a list in the seed has the wrong length");
  Eigen::VectorXd values(count);
  int i = 0;
  for (const auto &item : list) values(i++) = item.second.get_value<double>();
  return values;
}

inline Eigen::MatrixXd square(const boost::property_tree::ptree &rows, size_t count) {
  if (rows.size() != count) throw std::runtime_error("a matrix in the seed has the wrong size");
  Eigen::MatrixXd matrix(count, count);
  int i = 0;
  for (const auto &row : rows) matrix.row(i++) = numbers(row.second, count);
  return matrix;
}

inline std::vector<std::string> texts(const boost::property_tree::ptree &file, const char *key) {
  std::vector<std::string> values;
  if (!file.count(key)) return values;
  for (const auto &item : file.get_child(key)) values.push_back(item.second.data());
  return values;
}

inline Lens lens_of(const boost::property_tree::ptree &camera) {
  const auto number = [&camera](const char *key) { return camera.get<double>(key); };
  Lens lens;
  lens.model = camera.get<std::string>("model");
  lens.size << number("width"), number("height");
  lens.intrinsics << number("fx"), number("fy"), number("cx"), number("cy");
  for (const auto &item : camera.get_child("distortion")) {
    lens.distortion.push_back(item.second.get_value<double>());
  }
  return lens;
}

inline void read_calibration(const boost::property_tree::ptree &file, Seed &seed) {
  const auto has = [&file](const char *key) {
    return file.count(key) && file.get<std::string>(key) != "null";
  };
  seed.has_calibration = has("R_imu_cam") && has("p_imu_cam");
  if (has("R_imu_cam")) seed.R_imu_cam = square(file.get_child("R_imu_cam"), 3);
  if (has("p_imu_cam")) seed.p_imu_cam = numbers(file.get_child("p_imu_cam"), 3);
  if (has("gyro_matrix")) seed.gyro_matrix = square(file.get_child("gyro_matrix"), 3);
  if (has("accel_matrix")) seed.accel_matrix = square(file.get_child("accel_matrix"), 3);
  seed.estimated = texts(file, "estimated");
  if (has("camera")) seed.lens = lens_of(file.get_child("camera"));
}

}  // namespace detail

// Throws std::runtime_error if the file is missing or is not a seed.
inline Seed read_seed(const std::string &path) {
  boost::property_tree::ptree file;
  boost::property_tree::read_json(path, file);
  if (file.get("format", "") != "viinit_seed" || file.get("version", 0) != 1) {
    throw std::runtime_error(path + " is not a seed file of version 1");
  }
  Seed seed;
  const auto stamp_ns = file.get<std::int64_t>("stamp_ns");
  seed.stamp_s = stamp_ns / 1000000000 + (stamp_ns % 1000000000) * 1e-9;
  seed.time_offset_s = file.get<double>("time_offset_s");
  seed.gravity = detail::numbers(file.get_child("gravity"), 3);
  seed.velocity = detail::numbers(file.get_child("velocity"), 3);
  seed.gyro_bias = detail::numbers(file.get_child("gyro_bias"), 3);
  seed.accel_bias = detail::numbers(file.get_child("accel_bias"), 3);
  const Eigen::Vector4d xyzw = detail::numbers(file.get_child("orientation_xyzw"), 4);
  seed.R_world_imu = Eigen::Quaterniond(xyzw).normalized().toRotationMatrix();
  seed.covariance = detail::square(file.get_child("covariance"), 12);
  seed.warnings = detail::texts(file, "warnings");
  detail::read_calibration(file, seed);
  return seed;
}

}  // namespace viinit
