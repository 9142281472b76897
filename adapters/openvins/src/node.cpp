// OpenVINS's ROS 2 node, started by the seed on the topic `seed`. When a seed is too old, it
// asks for another through the service `reset_seed`, if there is one.
#include <ros/ROS2Visualizer.h>

#include <chrono>
#include <iostream>
#include <rclcpp/rclcpp.hpp>

#include "viinit/openvins.hpp"
#include "viinit/seed_subscription.hpp"

namespace {

class SeededVisualizer : public ov_msckf::ROS2Visualizer {
 public:
  // Our callbacks share the node's default group with OpenVINS's, so none runs beside another.
  SeededVisualizer(rclcpp::Node::SharedPtr node, std::shared_ptr<viinit::SeededVioManager> vio)
      : ROS2Visualizer(node, vio), seeds_(*node, "seed", "reset_seed") {
    retry_ = node->create_wall_timer(std::chrono::milliseconds(10), [this, vio] {
      if (seeds_.offer([&vio](const viinit::Seed &seed) { return vio->offer(seed); })) {
        retry_->cancel();
      }
    });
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
  viinit::SeedSubscription seeds_;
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
  // Updates must end within the IMU callback: their thread reads that callback's local variable.
  options.use_multi_threading_subs = false;
  viinit::SeedOptions seed_options;
  node->get_parameter("seed_max_age_s", seed_options.max_age_s);
  node->get_parameter("seed_covariance_scale", seed_options.covariance_scale);
  node->get_parameter("seed_take_calibration", seed_options.take_calibration);

  const auto vio = std::make_shared<viinit::SeededVioManager>(options, seed_options);
  // Never deleted: OpenVINS's detached image thread uses it until the process ends.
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
