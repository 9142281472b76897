"""Wait for the node's seed and print it: python examples/subscriber.py [--ros-args ...]"""

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from viinit_ros.msg import Seed, Status

# With this QoS a seed also reaches a subscriber that starts after it was published.
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

rclpy.init()
node = rclpy.create_node("seed_subscriber")
seeds = []


def on_status(status):
    if not status.has_seed:
        node.get_logger().info(status.reason, throttle_duration_sec=5.0)


node.create_subscription(Seed, "viinit/state", lambda seed: seeds.append(seed), LATCHED)
node.create_subscription(Status, "viinit/status", on_status, LATCHED)
while not seeds:
    rclpy.spin_once(node)

seed = seeds[0]
# The seed holds at this instant of the IMU's clock: integrate the samples after it.
print("time", seed.header.stamp.sec + seed.header.stamp.nanosec / 1e9 + seed.time_offset)
for name in ("gravity", "velocity", "gyro_bias", "accel_bias"):
    vector = getattr(seed, name)
    print(name, vector.x, vector.y, vector.z)
node.destroy_node()
rclpy.shutdown()
