// An OpenVINS VioManager that starts from a seed. OpenVINS itself needs no patch.
#pragma once

#include <core/VioManager.h>

#include "viinit/seed.hpp"

namespace viinit {

struct SeedOptions {
  double max_age_s = 1.0;  // against the newest IMU sample
  // Multiplies the seed's variances. OpenVINS drifted least with this value: docs/handoff.md.
  double covariance_scale = 0.25;
  // Replace the configured time offset, camera pose and IMU matrices by the seed's.
  bool take_calibration = true;
};

// Feed it images and IMU samples from the start, as usual. It never initializes on its own.
class SeededVioManager : public ov_msckf::VioManager {
 public:
  explicit SeededVioManager(ov_msckf::VioManagerOptions options, SeedOptions seed_options = {});

  // Changes nothing unless it answers `seeded`. After `too_early`, feed more and call again.
  // It must not overlap a feed_measurement_* call. It may change the time offset.
  Verdict offer(const Seed &seed);

 private:
  Verdict check_age(double imu_time_s) const;
  void take_calibration(const Seed &seed);

  SeedOptions seed_options_;
};

}  // namespace viinit
