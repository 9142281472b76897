#include "viinit/openvins.hpp"

#include <cam/CamEqui.h>
#include <cam/CamRadtan.h>
#include <init/InertialInitializer.h>
#include <state/Propagator.h>
#include <state/State.h>
#include <state/StateHelper.h>
#include <track/TrackBase.h>
#include <utils/print.h>
#include <utils/quat_ops.h>

#include <chrono>
#include <stdexcept>
#include <thread>

#include "viinit/calibration.hpp"

namespace viinit {
namespace {

// Position (m) and yaw (rad) are zero by definition, but the filter needs full rank.
constexpr double kGaugeSigma = 1e-3;

// Samples further apart than this could hold two images between them.
constexpr double kMaxImuStepS = 0.025;
constexpr double kBridgeStepS = 0.005;
// How far the rate and the force stray from a straight line across a gap, as on a hand-held rig
// or a drone, and the time in which they get there.
constexpr double kRateStrayRadS = 0.3, kForceStrayMS2 = 2.0, kStrayTimeS = 0.3;

// The propagator has no accessors for these.
struct PropagatorParts : ov_msckf::Propagator {
  using Propagator::_noises;
  using Propagator::imu_data;
};

const std::vector<ov_core::ImuData> &samples_of(const ov_msckf::Propagator &propagator) {
  return propagator.*(&PropagatorParts::imu_data);
}

bool is_equidistant(const ov_core::CamBase &camera) {
  return dynamic_cast<const ov_core::CamEqui *>(&camera) != nullptr;
}

// Copies of the options share their cameras, which a run changes.
ov_msckf::VioManagerOptions &with_own_cameras(ov_msckf::VioManagerOptions &options) {
  for (auto &entry : options.camera_intrinsics) {
    const std::shared_ptr<ov_core::CamBase> shared = entry.second;
    if (is_equidistant(*shared)) {
      entry.second = std::make_shared<ov_core::CamEqui>(shared->w(), shared->h());
    } else {
      entry.second = std::make_shared<ov_core::CamRadtan>(shared->w(), shared->h());
    }
    entry.second->set_value(shared->get_value());
  }
  return options;
}

double lens_error(const Lens &lens, ov_core::CamBase &camera) {
  return lens.difference(camera.w(), [&camera](const Eigen::Vector2d &pixel) {
    return camera.undistort_d(pixel).homogeneous().eval();
  });
}

bool can_hold(ov_core::CamBase &camera, const Lens &lens) {
  return lens.model == (is_equidistant(camera) ? "equidistant" : "radtan") &&
         lens.coefficient(4) == 0.0 &&
         std::abs(lens.resized(camera.w()).size.y() - camera.h()) <= 1.0;
}

// Over rotation (IMU frame), position, world velocity and both biases. The same mapping as
// `openvins_covariance` in viinit_ros/handoff/conventions.py.
Eigen::MatrixXd error_covariance(const Seed &seed, double scale) {
  const Eigen::Vector3d down = seed.gravity.normalized();
  // The columns are the seed's twelve errors, then yaw and position.
  Eigen::MatrixXd J = Eigen::MatrixXd::Zero(15, 16);
  J.block<3, 3>(0, 0) = -ov_core::skew_x(down) / seed.gravity.norm();
  J.block<3, 1>(0, 12) = down;
  J.block<3, 3>(3, 13).setIdentity();
  J.middleRows<3>(6) = -seed.R_world_imu * ov_core::skew_x(seed.velocity) * J.topRows<3>();
  J.block<3, 3>(6, 3) = seed.R_world_imu;
  J.block<6, 6>(9, 6).setIdentity();
  Eigen::MatrixXd errors = kGaugeSigma * kGaugeSigma * Eigen::MatrixXd::Identity(16, 16);
  errors.topLeftCorner<12, 12>() = scale * seed.covariance;
  return J * errors * J.transpose();
}

// OpenVINS linearizes at a variable's first estimate, so both are set.
void assign(ov_type::Type &variable, const Eigen::MatrixXd &value) {
  variable.set_value(value);
  variable.set_fej(value);
}

Eigen::Isometry3d pose_of(const ov_msckf::State &state, size_t camera) {
  const ov_type::PoseJPL &cam_imu = *state._calib_IMUtoCAM.at(camera);
  return camera_pose(cam_imu.Rot(), cam_imu.pos()).inverse();
}

// The seed is the first camera's. The others keep their poses relative to it.
void move_cameras(ov_msckf::State &state, const Eigen::Isometry3d &T_imu_cam) {
  const Eigen::Isometry3d step = T_imu_cam * pose_of(state, 0).inverse();
  for (const auto &camera : state._calib_IMUtoCAM) {
    const Eigen::Isometry3d T_cam_imu = (step * pose_of(state, camera.first)).inverse();
    Eigen::VectorXd value(7);
    value << ov_core::rot_2_quat(T_cam_imu.linear()), T_cam_imu.translation();
    assign(*camera.second, value);
  }
}

// OpenVINS spells a sensor's matrix as a rotation times a triangle: the lower one in its Kalibr
// model, else the upper one.
void assign_sensor(const Eigen::Matrix3d &matrix, bool lower, ov_type::Type &rotation,
                   ov_type::Type &triangle) {
  const Eigen::Matrix3d gram = matrix.transpose() * matrix;
  Eigen::Matrix3d D = (lower ? gram.reverse().eval() : gram).llt().matrixU();
  Eigen::VectorXd columns(6);
  if (lower) {
    D.reverseInPlace();
    columns << D.col(0), D.col(1).tail<2>(), D(2, 2);
  } else {
    columns << D(0, 0), D.col(1).head<2>(), D.col(2);
  }
  assign(triangle, columns);
  assign(rotation, ov_core::rot_2_quat(matrix * D.inverse()));
}

// OpenVINS drops IMU samples from 0.1 s before its oldest clone's stamp, which is on the camera's
// clock. With images stamped later than that it would drop what it needs next, and abort. A clone
// with an earlier stamp, at which no feature is seen, holds them until the window is full.
void hold_imu_samples(const std::shared_ptr<ov_msckf::State> &state) {
  const double now_s = state->_timestamp, offset_s = state->_calib_dt_CAMtoIMU->value()(0);
  if (offset_s > -0.05) return;
  state->_timestamp = now_s + offset_s - 1e-4;  // a round offset would give an image's stamp
  ov_msckf::StateHelper::augment_clone(state, Eigen::Vector3d::Zero());
  state->_timestamp = now_s;
}

// The tracker shares the camera with the state.
void assign_lens(ov_msckf::State &state, const Lens &lens) {
  ov_core::CamBase &camera = *state._cam_intrinsics_cameras.at(0);
  Eigen::VectorXd values(8);
  values << lens.resized(camera.w()).intrinsics, lens.coefficient(0), lens.coefficient(1),
      lens.coefficient(2), lens.coefficient(3);
  assign(*state._cam_intrinsics.at(0), values);
  camera.set_value(values);
}

Eigen::Matrix3d accel_matrix_of(const ov_msckf::State &state) {
  return state._calib_imu_ACCtoIMU->Rot() *
         ov_msckf::State::Dm(state._options.imu_model, state._calib_imu_da->value());
}

}  // namespace

SeededVioManager::SeededVioManager(ov_msckf::VioManagerOptions options, SeedOptions seed_options)
    : VioManager(with_own_cameras(options)), seed_options_(seed_options) {
  if (!(seed_options.max_age_s > 0.0 && seed_options.covariance_scale > 0.0 &&
        std::isfinite(seed_options.covariance_scale))) {
    throw std::invalid_argument("the seed's maximum age and covariance scale must be positive");
  }
  // OpenVINS's initializer would write the same state. With these values, which VioManager's
  // constructor rejects, it only drops old tracks, also when zero-velocity updates are on.
  ov_init::InertialInitializerOptions idle = params.init_options;
  idle.init_dyn_use = false;
  idle.init_imu_thresh = 0.0;
  idle.init_max_disparity = 0.0;
  initializer =
      std::make_shared<ov_init::InertialInitializer>(idle, trackFEATS->get_feature_database());
  // Only that initializer's success would raise the tracker from its small start-up count.
  trackFEATS->set_num_features(params.num_pts / params.state_options.num_cameras);
}

SeededVioManager::~SeededVioManager() { await_initializer(); }

Verdict SeededVioManager::offer(const Seed &seed) {
  // initialized() stays false for five more images, and seeding again would keep old clones.
  if (is_initialized_vio) return Verdict::already_running;
  if (!seed.valid()) return Verdict::invalid;
  const bool calibrates = seed_options_.take_calibration && seed.has_calibration;
  // A lens that viinit had no reason to doubt, and that is OpenVINS's too, stays as calibrated.
  ov_core::CamBase &camera = *state->_cam_intrinsics_cameras.at(0);
  const double error = lens_error(seed.lens, camera);
  const bool takes_lens =
      can_hold(camera, seed.lens) && (has_estimated_lens(seed) || error > kSameLens);
  if (calibrates) {
    const Verdict fit = check_calibration(seed, pose_of(*state, 0).translation(),
                                          state->_options.num_cameras > 1, takes_lens ? 0.0 : error);
    if (fit != Verdict::seeded) return fit;
  }
  const Verdict age = check_age(seed.stamp_s + seed.time_offset_s);
  if (age != Verdict::seeded) return age;
  await_initializer();

  if (error > kSameLens) {
    PRINT_WARNING(YELLOW "[viinit]: the seed's lens differs from OpenVINS's by %.1f%%, %s\n" RESET,
                  1e2 * error, calibrates && takes_lens ? "and replaces it" : "which stays");
  }
  if (calibrates) take_calibration(seed, takes_lens);
  Eigen::Matrix<double, 17, 1> imu_state;
  imu_state << seed.camera_time_s(state->_calib_dt_CAMtoIMU->value()(0)),
      ov_core::rot_2_quat(seed.R_world_imu.transpose()), seed.p_world_imu,
      seed.R_world_imu * seed.velocity, seed.gyro_bias,
      seed.accel_bias_under(accel_matrix_of(*state));
  initialize_with_gt(imu_state);
  ov_msckf::StateHelper::set_initial_covariance(
      state, error_covariance(seed, seed_options_.covariance_scale), {state->_imu});
  hold_imu_samples(state);
  set_imu_noise();
  has_moved_since_zupt = seed.velocity.norm() > params.zupt_max_velocity;
  return Verdict::seeded;
}

void SeededVioManager::feed_measurement_imu(const ov_core::ImuData &sample) {
  bridge_to(sample);
  VioManager::feed_measurement_imu(sample);
}

void SeededVioManager::bridge_to(const ov_core::ImuData &sample) {
  if (samples_of(*propagator).empty()) return;
  const ov_core::ImuData last = samples_of(*propagator).back();
  const double gap_s = sample.timestamp - last.timestamp;
  if (gap_s > kMaxImuStepS && gap_s <= kMaxBridgedS) {
    const int count = static_cast<int>(gap_s / kBridgeStepS);
    for (int i = 1; i < count; ++i) {
      VioManager::feed_measurement_imu(
          ov_msckf::Propagator::interpolate_data(last, sample, last.timestamp + gap_s * i / count));
    }
    gap_s_ = gap_s;
    gap_end_s_ = sample.timestamp;
  }
  set_imu_noise();
}

// Until the state has passed a gap, the filter must not trust the samples made up for it.
void SeededVioManager::set_imu_noise() {
  const bool is_ahead = state->_timestamp + state->_calib_dt_CAMtoIMU->value()(0) < gap_end_s_;
  const double gap_s = is_ahead ? gap_s_ : 0.0;
  // A white noise of this density, times the stray, spreads as far as half the stray held.
  const double root_s = 0.5 * std::sqrt(gap_s) * std::min(gap_s / kStrayTimeS, 1.0);
  ov_msckf::NoiseManager &noise = (*propagator).*(&PropagatorParts::_noises);
  noise.sigma_w = std::hypot(params.imu_noises.sigma_w, kRateStrayRadS * root_s);
  noise.sigma_a = std::hypot(params.imu_noises.sigma_a, kForceStrayMS2 * root_s);
  noise.sigma_w_2 = noise.sigma_w * noise.sigma_w;
  noise.sigma_a_2 = noise.sigma_a * noise.sigma_a;
}

// Its idle thread may still be reading the tracks.
void SeededVioManager::await_initializer() const {
  while (thread_init_running) std::this_thread::sleep_for(std::chrono::milliseconds(1));
}

void SeededVioManager::take_calibration(const Seed &seed, bool takes_lens) {
  const std::string news = describe_calibration(seed, state->_calib_dt_CAMtoIMU->value()(0),
                                                pose_of(*state, 0), takes_lens);
  if (!news.empty()) PRINT_WARNING(YELLOW "[viinit]: %s\n" RESET, news.c_str());
  assign(*state->_calib_dt_CAMtoIMU, Eigen::VectorXd::Constant(1, seed.time_offset_s));
  move_cameras(*state, camera_pose(seed.R_imu_cam, seed.p_imu_cam));
  if (takes_lens) assign_lens(*state, seed.lens);
  // An ideal matrix only says that viinit knew of none.
  const bool lower = state->_options.imu_model == ov_msckf::StateOptions::ImuModel::KALIBR;
  if (!seed.gyro_matrix.isIdentity()) {
    assign_sensor(seed.gyro_matrix, lower, *state->_calib_imu_GYROtoIMU, *state->_calib_imu_dw);
  }
  if (!seed.accel_matrix.isIdentity()) {
    assign_sensor(seed.accel_matrix, lower, *state->_calib_imu_ACCtoIMU, *state->_calib_imu_da);
  }
}

Verdict SeededVioManager::check_age(double imu_time_s) const {
  const auto &samples = samples_of(*propagator);
  if (samples.empty() || samples.back().timestamp < imu_time_s) return Verdict::too_early;
  // OpenVINS aborts when asked to integrate from before its oldest sample.
  const bool spanned = samples.front().timestamp <= imu_time_s;
  const bool fresh = samples.back().timestamp - imu_time_s <= seed_options_.max_age_s;
  return spanned && fresh ? Verdict::seeded : Verdict::too_old;
}

}  // namespace viinit
