// An OpenVINS VioManager that starts from a seed. OpenVINS itself needs no patch.
#pragma once

#include <core/VioManager.h>

#include "viinit/seed.hpp"

namespace viinit {

struct SeedOptions {
  double max_age_s = 1.0;  // against the newest IMU sample
  // Multiplies the seed's variances. Of 0.1 to 4, OpenVINS drifted least with this value.
  double covariance_scale = 0.25;
  // Replace the configured time offset, camera pose, lens and IMU matrices by the seed's.
  bool take_calibration = true;
};

// A longer silence of the IMU is not bridged.
constexpr double kMaxBridgedS = 2.0;

// Feed it images and IMU samples from the start, as usual. It never initializes on its own.
class SeededVioManager : public ov_msckf::VioManager {
 public:
  explicit SeededVioManager(ov_msckf::VioManagerOptions options, SeedOptions seed_options = {});
  ~SeededVioManager();

  // Changes nothing unless it answers `seeded`. After `too_early`, feed more and call again.
  // It must not overlap a feed_measurement_* call. It may change the time offset.
  Verdict offer(const Seed &seed);

  // Hides VioManager's, which aborts on images that fall into a gap between two samples.
  void feed_measurement_imu(const ov_core::ImuData &sample);

 private:
  Verdict check_age(double imu_time_s) const;
  void take_calibration(const Seed &seed, bool takes_lens);
  void bridge_to(const ov_core::ImuData &sample);
  void set_imu_noise();
  void await_initializer() const;

  SeedOptions seed_options_;
  double gap_s_ = 0.0, gap_end_s_ = 0.0;  // the IMU's last silence, on its clock
};

}  // namespace viinit
