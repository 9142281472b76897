// OpenVINS's ROS 2 node, started by the seed on the topic `seed`, and again by one that asks for
// it. When a seed is too old, it asks for another through the service `reset_seed`.
#include <ros/ROS2Visualizer.h>
#include <state/State.h>

#include <chrono>
#include <iostream>
#include <rclcpp/rclcpp.hpp>
#include <set>

#include "viinit/openvins_runs.hpp"
#include "viinit/seed_subscription.hpp"

namespace {

class SeededVisualizer : public ov_msckf::ROS2Visualizer {
 public:
  // Our callbacks share the node's default group with OpenVINS's, so none runs beside another.
  SeededVisualizer(rclcpp::Node::SharedPtr node, viinit::OpenVinsRuns &runs)
      : ROS2Visualizer(node, runs.current()), runs_(runs), seeds_(*node, "seed", "reset_seed") {
    retry_ = node->create_wall_timer(std::chrono::milliseconds(10), [this] {
      seeds_.offer([this](const viinit::Seed &seed) { return runs_.offer(seed); });
      _app = runs_.current();
    });
  }

  void subscribe_to_sensors(std::shared_ptr<ov_core::YamlParser> config) {
    setup_subscribers(config);
    // OpenVINS queues five IMU samples, and loses the rest whenever an update runs late.
    const std::string topic = sub_imu->get_topic_name();
    sub_imu = _node->create_subscription<sensor_msgs::msg::Imu>(
        topic, rclcpp::SensorDataQoS().keep_last(2000),
        [this](sensor_msgs::msg::Imu::SharedPtr message) { on_imu(message); });
  }

 private:
  void on_imu(const sensor_msgs::msg::Imu::SharedPtr &message) {
    const auto &w = message->angular_velocity, &a = message->linear_acceleration;
    ov_core::ImuData sample;
    sample.timestamp = message->header.stamp.sec + message->header.stamp.nanosec * 1e-9;
    sample.wm << w.x, w.y, w.z;
    sample.am << a.x, a.y, a.z;
    const viinit::ImuStep step = runs_.prepare_for(sample);
    if (step == viinit::ImuStep::unusable) return;
    if (step == viinit::ImuStep::too_long) {
      RCLCPP_WARN(_node->get_logger(), "the IMU was silent for too long: waiting for a new seed");
    } else if (step == viinit::ImuStep::back) {
      RCLCPP_WARN(_node->get_logger(), "the IMU's stamps have jumped back: starting afresh");
      seeds_.replace_seed();
      poses_imu.clear();
      jump_s_ = sample.timestamp;
    }
    // The last images of a bag's pass may come after the first IMU samples of the next.
    if (sample.timestamp < jump_s_ + 0.5) drop_images_after(sample.timestamp + 1.0);
    _app = runs_.current();
    runs_.current()->feed_measurement_imu(sample);
    visualize_odometry(sample.timestamp);
    update_until(sample.timestamp);
  }

  // As OpenVINS's callback_inertial does, which starts a thread for each IMU sample.
  void update_until(double imu_time_s) {
    std::set<int> cameras;
    for (const ov_core::CameraData &image : camera_queue) cameras.insert(image.sensor_ids.at(0));
    const int count = _app->get_state()->_options.num_cameras;
    if (static_cast<int>(cameras.size()) != (count == 2 ? 1 : count)) return;  // a pair is one
    const double now_s = imu_time_s - _app->get_state()->_calib_dt_CAMtoIMU->value()(0);
    for (; !camera_queue.empty() && camera_queue.front().timestamp < now_s; camera_queue.pop_front()) {
      _app->feed_measurement_camera(camera_queue.front());
      visualize();
    }
  }

  void drop_images_after(double stamp_s) {
    while (!camera_queue.empty() && camera_queue.back().timestamp > stamp_s) camera_queue.pop_back();
    for (auto &last : camera_last_timestamp) {
      if (last.second > stamp_s) last.second = 0.0;
    }
  }

  viinit::OpenVinsRuns &runs_;
  viinit::SeedSubscription seeds_;
  rclcpp::TimerBase::SharedPtr retry_;
  double jump_s_ = NAN;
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
  // OpenVINS's idle initializer would otherwise run in a thread of its own.
  options.use_multi_threading_subs = false;
  // The thread that would draw the tracks could outlive a run.
  options.use_multi_threading_pubs = false;
  viinit::SeedOptions seed_options;
  node->get_parameter("seed_max_age_s", seed_options.max_age_s);
  node->get_parameter("seed_covariance_scale", seed_options.covariance_scale);
  node->get_parameter("seed_take_calibration", seed_options.take_calibration);

  viinit::OpenVinsRuns runs(options, seed_options);
  SeededVisualizer visualizer(node, runs);
  visualizer.subscribe_to_sensors(config);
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
