#include "viinit/openvins_runs.hpp"

#include <state/State.h>

#include "viinit/calibration.hpp"

namespace viinit {
namespace {

constexpr double kMaxDisorderS = 1.0;  // a longer step back is a bag that loops, or a new clock

}  // namespace

OpenVinsRuns::OpenVinsRuns(const ov_msckf::VioManagerOptions &options, SeedOptions seed_options)
    : options_(options), seed_options_(seed_options), run_(new_run()) {
  options_.record_timing_information = false;  // a later run would delete the first one's file
}

ImuStep OpenVinsRuns::prepare_for(const ov_core::ImuData &sample) {
  if (!(sample.timestamp > 0.0 && sample.wm.allFinite() && sample.am.allFinite())) {
    return ImuStep::unusable;
  }
  ImuStep step = ImuStep::usable;
  if (!samples_.empty()) {
    const double step_s = sample.timestamp - samples_.back().timestamp;
    if (step_s <= 0.0 && step_s > -kMaxDisorderS) return ImuStep::unusable;
    if (step_s < 0.0) {
      step = ImuStep::back;
      T_world_imu_.matrix().setConstant(NAN);
    } else if (step_s > kMaxBridgedS) {
      step = ImuStep::too_long;
      T_world_imu_ = last_pose();
    }
  }
  if (step != ImuStep::usable) {
    samples_.clear();
    run_ = new_run();
    next_ = nullptr;
    started_s_ = NAN;
  }
  samples_.push_back(sample);
  while (samples_.front().timestamp < sample.timestamp - options_.init_options.init_window_time) {
    samples_.pop_front();
  }
  if (next_) next_->feed_measurement_imu(sample);
  return step;
}

Verdict OpenVinsRuns::offer(const Seed &seed) {
  if (!seed.restarts_run_of(started_s_)) {
    next_ = nullptr;
  } else if (!next_) {
    next_ = new_run();
  }
  const Verdict verdict = (next_ ? next_ : run_)->offer(seed.resumed_from(last_pose()));
  if (verdict == Verdict::seeded) {
    if (next_) run_ = std::move(next_);
    started_s_ = seed.stamp_s;
  }
  return verdict;
}

std::shared_ptr<SeededVioManager> OpenVinsRuns::new_run() const {
  const auto run = std::make_shared<SeededVioManager>(options_, seed_options_);
  for (const ov_core::ImuData &sample : samples_) run->feed_measurement_imu(sample);
  return run;
}

Eigen::Isometry3d OpenVinsRuns::last_pose() const {
  if (std::isnan(started_s_)) return T_world_imu_;
  const ov_type::IMU &imu = *run_->get_state()->_imu;
  return camera_pose(imu.Rot().transpose(), imu.pos());
}

}  // namespace viinit
