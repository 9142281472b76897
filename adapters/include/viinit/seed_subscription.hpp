// Gets seeds from the ROS 2 node, and asks it for another when one is too old.
// The latched topic `restarts` counts the starts after the first.
#pragma once

#include <memory>
#include <mutex>
#include <rclcpp/rclcpp.hpp>
#include <std_msgs/msg/u_int32.hpp>
#include <std_srvs/srv/trigger.hpp>
#include <string>
#include <viinit_ros/msg/seed.hpp>

#include "viinit/seed.hpp"

namespace viinit {

class SeedSubscription {
 public:
  // The node must be spun. The service need not exist.
  explicit SeedSubscription(rclcpp::Node &node, const std::string &topic = "/viinit/state",
                            const std::string &reset_service = "/viinit/reset")
      : logger_(node.get_logger()),
        reset_(node.create_client<std_srvs::srv::Trigger>(reset_service)),
        restarts_(node.create_publisher<std_msgs::msg::UInt32>(
            "restarts", rclcpp::QoS(1).reliable().transient_local())),
        subscription_(node.create_subscription<viinit_ros::msg::Seed>(
            topic, rclcpp::QoS(1).reliable().transient_local(),
            [this](viinit_ros::msg::Seed::ConstSharedPtr message) {
              std::unique_ptr<const Seed> seed(new Seed(from_message(*message)));
              const std::lock_guard<std::mutex> lock(mutex_);
              newest_ = std::move(seed);
            })) {}

  // Calls `take(seed)`, which gives a Verdict, with the newest seed if there is one, and logs the
  // answer. True if that was `seeded`. It may run beside the executor, in one thread at a time.
  template <class Take>
  bool offer(Take take) {
    const std::shared_ptr<const Seed> seed = newest();
    if (!seed) return false;
    const Verdict verdict = take(seed->resumed_from(T_world_imu_));
    if (verdict == Verdict::seeded) {
      note_start(seed->stamp_s);
      return true;
    }
    if (verdict == Verdict::already_running) return false;
    if (verdict != logged_) RCLCPP_WARN(logger_, "%s", describe(verdict));
    logged_ = verdict;
    // Once a seed: it is published repeatedly, and each reset restarts the search.
    if (verdict == Verdict::too_old && seed->stamp_s != refused_s_ && ask_for_another()) {
      refused_s_ = seed->stamp_s;
    }
    return false;
  }

  // The newest seed, if it asks the running estimator to start again. It asks once.
  std::shared_ptr<const Seed> restart_request() {
    const std::shared_ptr<const Seed> seed = newest();
    if (!seed || !seed->restarts_run_of(started_s_)) return nullptr;
    started_s_ = NAN;
    return seed;
  }

  // Where the next run begins, unless its seed says so.
  void resume_from(const Eigen::Isometry3d &T_world_imu) { T_world_imu_ = T_world_imu; }

  // After a jump back in time, when the seed at hand is of another pass.
  void replace_seed() {
    const std::lock_guard<std::mutex> lock(mutex_);
    newest_ = nullptr;
    refused_s_ = -1.0;
    ask_for_another();
  }

 private:
  std::shared_ptr<const Seed> newest() {
    const std::lock_guard<std::mutex> lock(mutex_);
    return newest_;
  }

  void note_start(double stamp_s) {
    RCLCPP_INFO(logger_, "%s of %.3f s%s", describe(Verdict::seeded), stamp_s,
                start_count_ ? ", as a new run" : "");
    std_msgs::msg::UInt32 count;
    count.data = start_count_++;
    restarts_->publish(count);
    started_s_ = stamp_s;
    logged_ = Verdict::seeded;
  }

  bool ask_for_another() {
    if (!reset_->service_is_ready()) return false;
    reset_->async_send_request(std::make_shared<std_srvs::srv::Trigger::Request>());
    RCLCPP_INFO(logger_, "asked %s for a new seed", reset_->get_service_name());
    return true;
  }

  std::mutex mutex_;  // guards newest_
  std::shared_ptr<const Seed> newest_;
  Verdict logged_ = Verdict::seeded;
  double refused_s_ = -1.0, started_s_ = NAN;
  unsigned start_count_ = 0;
  Eigen::Isometry3d T_world_imu_{Eigen::Matrix4d::Constant(NAN)};  // none at first
  rclcpp::Logger logger_;
  rclcpp::Client<std_srvs::srv::Trigger>::SharedPtr reset_;
  rclcpp::Publisher<std_msgs::msg::UInt32>::SharedPtr restarts_;
  rclcpp::Subscription<viinit_ros::msg::Seed>::SharedPtr subscription_;
};

}  // namespace viinit
