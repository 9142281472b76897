// OpenVINS from one start to the next. It has no reset, so each run is a new VioManager.
#pragma once

#include <utils/sensor_data.h>

#include <deque>
#include <memory>

#include "viinit/openvins.hpp"

namespace viinit {

// How an IMU sample follows the one before. The last two end the run.
enum class ImuStep { usable, unusable, too_long, back };

// `current()` may be another object after either of the two other calls. Use it from one thread.
class OpenVinsRuns {
 public:
  explicit OpenVinsRuns(const ov_msckf::VioManagerOptions &options, SeedOptions seed_options = {});

  const std::shared_ptr<SeededVioManager> &current() const { return run_; }

  // Call it before feeding each sample to `current()`, and feed none that is `unusable`.
  ImuStep prepare_for(const ov_core::ImuData &sample);

  // As SeededVioManager's, but a seed that asks for a restart replaces the running estimator.
  // If that seed is refused, the old run goes on.
  Verdict offer(const Seed &seed);

 private:
  std::shared_ptr<SeededVioManager> new_run() const;
  Eigen::Isometry3d last_pose() const;

  ov_msckf::VioManagerOptions options_;
  SeedOptions seed_options_;
  std::deque<ov_core::ImuData> samples_;    // from which a new run catches up with its seed
  std::shared_ptr<SeededVioManager> run_;
  std::shared_ptr<SeededVioManager> next_;  // while a restart's seed is on offer
  double started_s_ = NAN;                  // the stamp of the run's seed
  Eigen::Isometry3d T_world_imu_{Eigen::Matrix4d::Constant(NAN)};  // where the last run ended
};

}  // namespace viinit
