// What of a seed's calibration may replace an estimator's own.
#pragma once

#include <Eigen/Geometry>
#include <iomanip>
#include <sstream>
#include <string>

#include "viinit/seed.hpp"

namespace viinit {

// Two calibrations of one camera agree better than this, and a stereo pair lies further apart.
constexpr double kSameCameraM = 0.04;

// For lenses that cannot be compared: a seed warns, in these words, only of a correction that is
// both certain and large.
inline bool has_wrong_lens(const Seed &seed) {
  return std::any_of(seed.warnings.begin(), seed.warnings.end(), [](const std::string &warning) {
    return warning.find("intrinsics do not fit the images") != std::string::npos ||
           warning.find("distortion does not fit the images") != std::string::npos;
  });
}

// `seeded` if an estimator whose first camera is at `p_imu_cam` can take the seed's calibration.
// `lens_error` is what `Lens::difference` will then be, or NaN if that is not known.
inline Verdict check_calibration(const Seed &seed, const Eigen::Vector3d &p_imu_cam,
                                 bool is_stereo = false, double lens_error = NAN) {
  if (std::isnan(lens_error) ? has_wrong_lens(seed) : lens_error > kWrongLens) {
    return Verdict::wrong_lens;
  }
  if (is_stereo && seed.has_estimated("baseline")) return Verdict::wrong_baseline;
  // Zero stands for a position that the estimator was not given.
  const bool moved = !p_imu_cam.isZero() && (seed.p_imu_cam - p_imu_cam).norm() > kSameCameraM;
  if (moved && !seed.has_estimated("translation")) return Verdict::other_camera;
  return Verdict::seeded;
}

inline bool has_estimated_lens(const Seed &seed) {
  return seed.has_estimated("focal") || seed.has_estimated("centre") ||
         seed.has_estimated("radial");
}

inline Eigen::Isometry3d camera_pose(const Eigen::Matrix3d &R_imu_cam,
                                     const Eigen::Vector3d &p_imu_cam) {
  return Eigen::Translation3d(p_imu_cam) * Eigen::Quaterniond(R_imu_cam).normalized();
}

// For the log: how far the seed's calibration lies from an estimator's, and what of it is lost.
// Empty if there is nothing to tell.
inline std::string describe_calibration(const Seed &seed, double time_offset_s,
                                        const Eigen::Isometry3d &T_imu_cam,
                                        bool takes_lens = false) {
  std::ostringstream text;
  text << std::fixed << std::setprecision(1);
  const double late_ms = 1e3 * (seed.time_offset_s - time_offset_s);
  const double turn_deg =
      Eigen::AngleAxisd(seed.R_imu_cam.transpose() * T_imu_cam.linear()).angle() * 180.0 / M_PI;
  const double shift_cm = 1e2 * (seed.p_imu_cam - T_imu_cam.translation()).norm();
  if (std::max({std::abs(late_ms), turn_deg, shift_cm}) >= 0.05) {
    text << "took the seed's calibration, which moves the time offset by " << late_ms
         << " ms, and the camera by " << turn_deg << " deg and " << shift_cm << " cm";
  }
  std::string lost = seed.has_estimated("readout") ? "readout" : "";
  if (has_estimated_lens(seed) && !takes_lens) lost += lost.empty() ? "lens" : ", lens";
  if (!lost.empty()) {
    text << (text.tellp() > 0 ? "; " : "") << "the estimator runs without viinit's correction of: "
         << lost;
  }
  return text.str();
}

}  // namespace viinit
