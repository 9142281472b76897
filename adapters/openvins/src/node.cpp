// OpenVINS's ROS 2 node, started by the seed on the topic `seed`. When a seed is too old, it
// asks for another through the service `reset_seed`, if there is one.
#include <ros/ROS2Visualizer.h>

#include <chrono>
#include <iostream>
#include <optional>
#include <rclcpp/rclcpp.hpp>
#include <std_srvs/srv/trigger.hpp>
#include <viinit_ros/msg/seed.hpp>

#include "viinit/openvins.hpp"

namespace {

class SeededVisualizer : public ov_msckf::ROS2Visualizer {
 public:
  // Our callbacks share the node's default group with OpenVINS's, so none runs beside another.
  SeededVisualizer(rclcpp::Node::SharedPtr node, std::shared_ptr<viinit::SeededVioManager> vio)
      : ROS2Visualizer(node, vio), vio_(vio) {
    subscription_ = node->create_subscription<viinit_ros::msg::Seed>(
        "seed", rclcpp::QoS(1).reliable().transient_local(),
        [this](viinit_ros::msg::Seed::ConstSharedPtr message) {
          pending_ = viinit::from_message(*message);
          offer();
        });
    reset_ = node->create_client<std_srvs::srv::Trigger>("reset_seed");
    retry_ = node->create_wall_timer(std::chrono::milliseconds(10), [this] { offer(); });
  }

  void subscribe_to_sensors(std::shared_ptr<ov_core::YamlParser> config) {
    setup_subscribers(config);
    // OpenVINS queues five IMU samples, and loses the rest whenever an update runs late.
    const std::string topic = sub_imu->get_topic_name();
    sub_imu = _node->create_subscription<sensor_msgs::msg::Imu>(
        topic, rclcpp::SensorDataQoS().keep_last(2000),
        [this](sensor_msgs::msg::Imu::SharedPtr message) { callback_inertial(message); });
  }

 private:
  void offer() {
    if (!pending_ || retry_->is_canceled()) return;
    // OpenVINS updates in a thread of its own, which holds this lock.
    const std::lock_guard<std::mutex> lock(camera_queue_mtx);
    const viinit::Verdict verdict = vio_->offer(*pending_);
    if (verdict == viinit::Verdict::seeded) {
      RCLCPP_INFO(_node->get_logger(), "%s of %.3f s", describe(verdict), pending_->stamp_s);
      retry_->cancel();
      return;
    }
    RCLCPP_WARN_THROTTLE(_node->get_logger(), clock_, 2000, "%s", describe(verdict));
    if (verdict == viinit::Verdict::too_old) ask_for_another(pending_->stamp_s);
    if (verdict != viinit::Verdict::too_early) pending_.reset();
  }

  // Once a seed: it is published repeatedly, and each reset restarts the search.
  void ask_for_another(double refused_s) {
    if (refused_s == refused_s_ || !reset_->service_is_ready()) return;
    refused_s_ = refused_s;
    reset_->async_send_request(std::make_shared<std_srvs::srv::Trigger::Request>());
    RCLCPP_INFO(_node->get_logger(), "asked %s for a new seed", reset_->get_service_name());
  }

  std::shared_ptr<viinit::SeededVioManager> vio_;
  std::optional<viinit::Seed> pending_;
  double refused_s_ = -1.0;
  rclcpp::Clock clock_{RCL_STEADY_TIME};
  rclcpp::Subscription<viinit_ros::msg::Seed>::SharedPtr subscription_;
  rclcpp::Client<std_srvs::srv::Trigger>::SharedPtr reset_;
  rclcpp::TimerBase::SharedPtr retry_;
};

void run() {
  // Any key of OpenVINS's configuration can be overridden by a parameter of that name.
  auto node = std::make_shared<rclcpp::Node>(
      "openvins", rclcpp::NodeOptions()
                      .allow_undeclared_parameters(true)
                      .automatically_declare_parameters_from_overrides(true));
  std::string config_path;
  if (!node->get_parameter("config_path", config_path)) {
    throw std::invalid_argument("set config_path to OpenVINS's estimator_config.yaml");
  }
  const auto config = std::make_shared<ov_core::YamlParser>(config_path);
  config->set_node(node);
  std::string verbosity = "INFO";
  config->parse_config("verbosity", verbosity);
  ov_core::Printer::setPrintLevel(verbosity);

  ov_msckf::VioManagerOptions options;
  options.print_and_load(config);
  options.use_multi_threading_subs = true;
  viinit::SeedOptions seed_options;
  node->get_parameter("seed_max_age_s", seed_options.max_age_s);
  node->get_parameter("seed_covariance_scale", seed_options.covariance_scale);

  const auto vio = std::make_shared<viinit::SeededVioManager>(options, seed_options);
  // Never deleted: OpenVINS's detached threads use it until the process ends.
  auto *const visualizer = new SeededVisualizer(node, vio);
  visualizer->subscribe_to_sensors(config);
  if (!config->successful()) throw std::invalid_argument(config_path + " lacks the keys above");
  rclcpp::spin(node);
}

}  // namespace

int main(int argc, char **argv) {
  rclcpp::init(argc, argv);
  int status = 0;
  try {
    run();
  } catch (const std::exception &error) {
    std::cerr << "error: " << error.what() << '\n';
    status = 2;
  }
  rclcpp::shutdown();
  return status;
}
