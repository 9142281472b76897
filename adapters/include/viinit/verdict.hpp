// An adapter's answer to a seed.
#pragma once

namespace viinit {

enum class Verdict {
  seeded,
  too_early,
  too_old,
  invalid,
  already_running,
  other_camera,
  wrong_lens,
  wrong_baseline,
  wrong_imu_scale,
  refilling,
  imu_gap,
};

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
      return "the seed is not finite, has a negative variance or an impossible calibration, or its "
             "orientation contradicts its gravity";
    case Verdict::other_camera:
      return "viinit and the estimator were given different camera positions: give both the same "
             "calibration, or turn off take_calibration if they use different cameras";
    case Verdict::wrong_lens:
      return "the estimator has the lens's calibration wrong, and cannot take the seed's: run "
             "viinit calibrate, and give both programs the lens that it finds";
    case Verdict::wrong_baseline:
      return "viinit found the stereo baseline wrong, and a seed cannot pass it on: calibrate the "
             "pair again, or run the estimator with one camera";
    case Verdict::wrong_imu_scale:
      return "the IMU's scale or alignment is off by more than VINS can absorb, and VINS has no "
             "model for it: correct the readings in the IMU's driver";
    case Verdict::refilling:
      return "VINS took the seed's time offset and is filling its window again; it then needs a "
             "newer seed";
    case Verdict::imu_gap:
      return "VINS's window spans a gap in the IMU's data, or a step of the time offset, which it "
             "cannot integrate; it starts from a newer seed once that has passed";
    case Verdict::already_running:
      break;
  }
  return "the estimator is already running: call viinit's ~/recover to start it again";
}

}  // namespace viinit
