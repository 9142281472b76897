// Gets seeds from the ROS 2 node, and asks it for another when one is too old.
#pragma once

#include <memory>
#include <mutex>
#include <rclcpp/rclcpp.hpp>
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
    const Verdict verdict = take(*seed);
    if (verdict == Verdict::seeded) {
      RCLCPP_INFO(logger_, "%s of %.3f s", describe(verdict), seed->stamp_s);
      return true;
    }
    if (verdict != logged_) RCLCPP_WARN(logger_, "%s", describe(verdict));
    logged_ = verdict;
    if (verdict == Verdict::too_old) ask_for_another(seed->stamp_s);
    return false;
  }

 private:
  std::shared_ptr<const Seed> newest() {
    const std::lock_guard<std::mutex> lock(mutex_);
    return newest_;
  }

  // Once a seed: it is published repeatedly, and each reset restarts the search.
  void ask_for_another(double refused_s) {
    if (refused_s == refused_s_ || !reset_->service_is_ready()) return;
    refused_s_ = refused_s;
    reset_->async_send_request(std::make_shared<std_srvs::srv::Trigger::Request>());
    RCLCPP_INFO(logger_, "asked %s for a new seed", reset_->get_service_name());
  }

  std::mutex mutex_;  // guards newest_
  std::shared_ptr<const Seed> newest_;
  Verdict logged_ = Verdict::seeded;
  double refused_s_ = -1.0;
  rclcpp::Logger logger_;
  rclcpp::Client<std_srvs::srv::Trigger>::SharedPtr reset_;
  rclcpp::Subscription<viinit_ros::msg::Seed>::SharedPtr subscription_;
};

}  // namespace viinit
