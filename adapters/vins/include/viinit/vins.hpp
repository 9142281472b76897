// Fills the window of VINS-Fusion's or VINS-Mono's Estimator from a seed. C++11, header only.
#pragma once

#include <algorithm>
#include <type_traits>

#include "viinit/seed.hpp"

namespace viinit {
namespace detail {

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

}  // namespace detail

// Call it in place of initialStructure(), with VINS's global G. The seed must lie within the full
// window. Changes nothing unless it answers `seeded`; then the caller triangulates.
template <class Estimator>
Verdict fill_window(Estimator &vins, const Seed &seed, const Eigen::Vector3d &G) {
  constexpr int newest = std::extent<decltype(vins.Ps)>::value - 1;
  const auto frame_time_s = [&vins](int i) { return detail::seconds(vins.Headers[i]); };
  const double time_s = seed.camera_time_s(vins.td);
  if (vins.solver_flag != Estimator::INITIAL) return Verdict::already_running;
  if (!seed.valid()) return Verdict::invalid;
  if (vins.frame_count < newest || time_s > frame_time_s(newest)) return Verdict::too_early;
  if (time_s < frame_time_s(0)) return Verdict::too_old;

  // pre_integrations[i] leads from frame i - 1 to frame i.
  const auto &steps = vins.pre_integrations;
  for (int i = 1; i <= newest; ++i) steps[i]->repropagate(seed.accel_bias, seed.gyro_bias);
  int frame = 0;
  while (frame_time_s(frame + 1) < time_s) ++frame;

  // Back from the seed to the oldest frame, then forward through all of them.
  detail::Motion motion{seed.R_world_imu, Eigen::Vector3d::Zero(),
                        seed.R_world_imu * seed.velocity};
  const auto part = detail::first_part(*steps[frame + 1], time_s - frame_time_s(frame));
  motion = detail::before(motion, part, G);
  for (int i = frame; i > 0; --i) motion = detail::before(motion, *steps[i], G);
  for (int i = 0; i <= newest; ++i) {
    if (i > 0) motion = detail::after(motion, *steps[i], G);
    vins.Rs[i] = motion.R;
    vins.Ps[i] = motion.P;
    vins.Vs[i] = motion.V;
    vins.Bas[i] = seed.accel_bias;
    vins.Bgs[i] = seed.gyro_bias;
  }
  vins.g = G;
  for (auto &feature : vins.f_manager.feature) feature.estimated_depth = -1.0;
  return Verdict::seeded;
}

}  // namespace viinit
