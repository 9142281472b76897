// Fills the window of VINS-Fusion's or VINS-Mono's Estimator from a seed. C++11, header only.
#pragma once

#include <algorithm>
#include <mutex>
#include <type_traits>

#include "viinit/calibration.hpp"
#include "viinit/seed.hpp"

namespace viinit {
namespace detail {

// VINS extrapolates features along their velocities to another time offset. That holds for a
// fraction of a frame interval.
constexpr double kMaxOffsetStepS = 0.01;
// The datasheet tolerance of a consumer IMU, with which VINS is commonly run.
constexpr double kMaxScaleError = 0.03;
// VINS holds a reading until the next. Over longer steps that errs by more than a seed does.
constexpr double kMaxImuStepS = 0.06;

inline double seconds(double header) { return header; }  // VINS-Fusion

template <class Header>  // VINS-Mono
double seconds(const Header &header) {
  return header.stamp.toSec();
}

struct Motion {
  Eigen::Matrix3d R;
  Eigen::Vector3d P, V;
};

// G points up, as everywhere in VINS.
template <class Integration>
Motion after(const Motion &start, const Integration &step, const Eigen::Vector3d &G) {
  const double dt = step.sum_dt;
  return {start.R * step.delta_q.toRotationMatrix(),
          start.P + start.V * dt - 0.5 * G * dt * dt + start.R * step.delta_p,
          start.V - G * dt + start.R * step.delta_v};
}

template <class Integration>
Motion before(const Motion &end, const Integration &step, const Eigen::Vector3d &G) {
  const double dt = step.sum_dt;
  const Eigen::Matrix3d R = end.R * step.delta_q.toRotationMatrix().transpose();
  const Eigen::Vector3d V = end.V + G * dt - R * step.delta_v;
  return {R, end.P - V * dt + 0.5 * G * dt * dt - R * step.delta_p, V};
}

template <class Integration>
Integration first_part(const Integration &whole, double duration_s) {
  Integration part(whole.linearized_acc, whole.linearized_gyr, whole.linearized_ba,
                   whole.linearized_bg);
  for (size_t k = 0; k < whole.dt_buf.size() && part.sum_dt < duration_s; ++k) {
    const double dt = std::min(whole.dt_buf[k], duration_s - part.sum_dt);
    part.push_back(dt, whole.acc_buf[k], whole.gyr_buf[k]);
  }
  return part;
}

// Whether each step's IMU data is dense, and lasts as long as its frames are apart.
template <class Estimator>
bool has_whole_steps(const Estimator &vins, int newest) {
  for (int i = 1; i <= newest; ++i) {
    const double apart_s = seconds(vins.Headers[i]) - seconds(vins.Headers[i - 1]);
    if (std::abs(vins.pre_integrations[i]->sum_dt - apart_s) > kMaxOffsetStepS) return false;
    for (const double step_s : vins.pre_integrations[i]->dt_buf) {
      if (step_s > kMaxImuStepS) return false;
    }
  }
  return true;
}

inline bool nearly_ideal(const Eigen::Matrix3d &sensor_matrix) {
  return (sensor_matrix - Eigen::Matrix3d::Identity()).cwiseAbs().maxCoeff() <= kMaxScaleError;
}

template <class Estimator>  // VINS-Fusion
auto lens_error(const Estimator &vins, const Lens &lens, int)
    -> decltype(void(vins.featureTracker), 0.0) {
  const auto &camera = *vins.featureTracker.m_camera[0];
  return lens.difference(camera.imageWidth(), [&camera](const Eigen::Vector2d &pixel) {
    Eigen::Vector3d ray;
    camera.liftProjective(pixel, ray);
    return ray;
  });
}

template <class Estimator>  // VINS-Mono, whose lens is in another program
double lens_error(const Estimator &, const Lens &, long) {
  return NAN;
}

// The seed is the first camera's. A second one keeps its pose relative to it.
template <class Estimator>
void move_cameras(Estimator &vins, const Eigen::Isometry3d &T_imu_cam) {
  const Eigen::Isometry3d step = T_imu_cam * camera_pose(vins.ric[0], vins.tic[0]).inverse();
  for (size_t i = 0; i < std::extent<decltype(vins.ric)>::value; ++i) {
    vins.ric[i] = step.linear() * vins.ric[i];
    vins.tic[i] = step * vins.tic[i];
  }
  vins.f_manager.setRic(vins.ric);
}

// Sets every frame's state from the seed, which lies at `time_s` on the clock of the headers.
template <class Estimator>
void carry_to_frames(Estimator &vins, int newest, const Seed &seed, double time_s,
                     const Eigen::Vector3d &G) {
  const Eigen::Vector3d accel_bias = seed.accel_bias_under(Eigen::Matrix3d::Identity());
  // pre_integrations[i] leads from frame i - 1 to frame i.
  const auto &steps = vins.pre_integrations;
  for (int i = 1; i <= newest; ++i) steps[i]->repropagate(accel_bias, seed.gyro_bias);
  int frame = 0;
  while (seconds(vins.Headers[frame + 1]) < time_s) ++frame;

  // Back from the seed to the oldest frame, then forward through all of them.
  Motion motion{seed.R_world_imu, seed.p_world_imu, seed.R_world_imu * seed.velocity};
  motion = before(motion, first_part(*steps[frame + 1], time_s - seconds(vins.Headers[frame])), G);
  for (int i = frame; i > 0; --i) motion = before(motion, *steps[i], G);
  for (int i = 0; i <= newest; ++i) {
    if (i > 0) motion = after(motion, *steps[i], G);
    vins.Rs[i] = motion.R;
    vins.Ps[i] = motion.P;
    vins.Vs[i] = motion.V;
    vins.Bas[i] = accel_bias;
    vins.Bgs[i] = seed.gyro_bias;
  }
}

}  // namespace detail

// Call it in place of initialStructure(), with VINS's global G. The seed must lie within the full
// window. After `seeded` the caller triangulates. `refilling` has changed `td`; no other answer
// changes anything. `take_calibration` replaces the time offset and camera pose by the seed's.
template <class Estimator>
Verdict fill_window(Estimator &vins, const Seed &seed, const Eigen::Vector3d &G,
                    bool take_calibration = true) {
  constexpr int newest = std::extent<decltype(vins.Ps)>::value - 1;
  if (vins.solver_flag != Estimator::INITIAL) return Verdict::already_running;
  if (!seed.valid()) return Verdict::invalid;
  if (!detail::nearly_ideal(seed.gyro_matrix) || !detail::nearly_ideal(seed.accel_matrix)) {
    return Verdict::wrong_imu_scale;
  }
  const bool calibrates = take_calibration && seed.has_calibration;
  if (calibrates) {
    const double lens_error = detail::lens_error(vins, seed.lens, 0);
    const Verdict fit = check_calibration(seed, vins.tic[0], false, lens_error);
    if (fit != Verdict::seeded) return fit;
  }
  if (vins.frame_count < newest) return Verdict::too_early;
  if (!detail::has_whole_steps(vins, newest)) return Verdict::imu_gap;
  if (calibrates && std::abs(seed.time_offset_s - vins.td) > detail::kMaxOffsetStepS) {
    vins.td = seed.time_offset_s;
    return Verdict::refilling;
  }
  const double time_s = seed.camera_time_s(vins.td);
  if (time_s > detail::seconds(vins.Headers[newest])) return Verdict::too_early;
  if (time_s < detail::seconds(vins.Headers[0])) return Verdict::too_old;

  detail::carry_to_frames(vins, newest, seed, time_s, G);
  if (calibrates) {
    vins.td = seed.time_offset_s;
    detail::move_cameras(vins, camera_pose(seed.R_imu_cam, seed.p_imu_cam));
  }
  vins.g = G;
  for (auto &feature : vins.f_manager.feature) feature.estimated_depth = -1.0;
  return Verdict::seeded;
}

// VINS-Fusion's own restart, which gives the last pose. Call it between two frames of
// processMeasurements(): from another thread, as /vins_restart does, it frees what is in use.
template <class Estimator>
Eigen::Isometry3d restart(Estimator &vins, const Seed &seed, bool take_calibration = true) {
  constexpr int newest = std::extent<decltype(vins.Ps)>::value - 1;
  const Eigen::Isometry3d T_world_imu = camera_pose(vins.Rs[newest], vins.Ps[newest]);
  const std::lock_guard<std::mutex> lock(vins.mBuf);
  vins.clearState();
  vins.setParameter();
  // Taken now, it spares filling the window twice.
  if (take_calibration && seed.has_calibration && seed.valid()) vins.td = seed.time_offset_s;
  return T_world_imu;
}

}  // namespace viinit
