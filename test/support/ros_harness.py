"""Runs the real node, and talks to it over loopback DDS.

Most tests `host` it in this process. That saves its imports, and nothing depends on timing: DDS
delivers at once within a process, and the node works only while the test spins their executor.
"""

import subprocess
from functools import cache

import numpy as np
import rclpy
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image, Imu
from std_srvs.srv import Trigger
from viinit_ros.msg import Seed

from viinit_ros.evaluation.metrics import score
from viinit_ros.io.recordings.recording import open_recording
from viinit_ros.io.recordings.truth import load_truth
from viinit_ros.model.samples import ImuSample, SecondImageSample
from viinit_ros.model.settings import Settings
from viinit_ros.ros.client import Client
from viinit_ros.ros.loopback import running
from viinit_ros.ros.messages import seed_from_message
from viinit_ros.ros.node import InitializerNode
from viinit_ros.ros.outputs import LATCHED
from viinit_ros.ros.sensor_messages import image_message, imu_message, to_header
from viinit_ros.runs.attempts import run_attempt
from viinit_ros.simulation.demo_scene import write_demo_recording

PATIENCE_S = 120.0  # only a failing test waits this long
RELIABLE = QoSProfile(depth=2000)
BEST_EFFORT = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)


class Room:
    def __init__(self, folder):
        write_demo_recording(folder, stereo=True)
        recording = open_recording(folder)
        self.folder, self.calibration = folder, recording.calibration()
        self.samples = [
            sample if isinstance(sample, ImuSample) else sample._replace(load=cache(sample.load))
            for sample in recording.samples()
        ]
        start_ns = int(recording.image_stamps_ns()[0])
        self.seed = run_attempt(recording, self.calibration, Settings(), start_ns).seed

    def opening(self, image_count):
        """The samples before the image with that index."""
        images = [i for i, sample in enumerate(self.samples) if not isinstance(sample, ImuSample)]
        return self.samples[: images[image_count]]

    def messages(self, encode=image_message):
        return as_messages(self.samples, encode)


def as_messages(samples, encode=image_message):
    def converted(sample):
        if isinstance(sample, ImuSample):
            return imu_message(sample, "imu_link")
        if isinstance(sample, SecondImageSample):
            return "second_image", encode(sample.load(), to_header(sample.stamp_ns, "second"))
        return encode(sample.load(), to_header(sample.stamp_ns, "optical"))

    return list(map(converted, samples))


def camera_info(camera):
    K = np.array([[camera.fx, 0.0, camera.cx], [0.0, camera.fy, camera.cy], [0.0, 0.0, 1.0]])
    return CameraInfo(
        header=to_header(0, "optical"),
        width=camera.width,
        height=camera.height,
        distortion_model="plumb_bob",
        d=list(camera.distortion),
        k=K.ravel(),
        p=np.hstack([K, np.zeros((3, 1))]).ravel(),
    )


def assert_near_truth(message, folder):
    errors = score(seed_from_message(message), load_truth(folder))
    assert errors.velocity_m_s < 0.15 and errors.gravity_deg < 2 and errors.gyro_bias_rad_s < 0.02


def assert_same_seed(message, expected):
    seed = seed_from_message(message)
    assert seed.stamp_ns == expected.stamp_ns
    for name in ("gravity", "velocity", "gyro_bias", "accel_bias", "covariance"):
        np.testing.assert_allclose(getattr(seed, name), getattr(expected, name), 1e-6, 1e-10)


class Harness(Client):
    def __init__(self, stack, room, tmp_path, capfd):
        super().__init__()
        stack.callback(self.close)
        self._stack, self._room, self._log = stack, room, tmp_path / "log.txt"
        self._log.touch()
        self._publishers, self._capfd, self._own_log = {}, capfd, ""

    @property
    def log(self):
        self._own_log += self._capfd.readouterr().err
        return self._own_log + self._log.read_text()

    @property
    def status(self):
        return self.statuses[-1]

    @property
    def counts(self):
        return {pair.key: int(pair.value) for pair in self.status.extras}

    def _with_rig(self, parameters):
        rig = {"calibration": str(self._room.folder), "image_topic": "image", "imu_topic": "imu"}
        # However slow the machine, no image is skipped.
        return {**rig, "max_image_backlog": 100, **parameters}

    def host(self, remappings=(), **parameters):
        values = {"use_sim_time": False, **self._with_rig(parameters)}
        self.hosted_node = node = rclpy.create_node(
            "viinit",
            namespace=self.namespace,
            cli_args=["--ros-args", *(word for rule in remappings for word in ("-r", rule))],
            parameter_overrides=[Parameter(name, value=value) for name, value in values.items()],
        )
        self._stack.callback(node.destroy_node)
        self._stack.callback(self.executor.remove_node, node)
        self.executor.add_node(node)
        return InitializerNode(node)

    def start(self, executable="viinit_node", env=None, **parameters):
        parameters = self._with_rig(parameters)
        log = self._stack.enter_context(self._log.open("a"))
        options = {"env": env, "stdout": log, "stderr": subprocess.STDOUT}
        return self._stack.enter_context(running(executable, self.namespace, parameters, **options))

    def until(self, is_done):
        assert self.wait(is_done, PATIENCE_S), f"{self.statuses[-1:]}\n{self.log}"

    def until_status(self, is_wanted):
        """Waits for a new status of that kind, and returns it."""
        seen = len(self.statuses)
        self.until(lambda: any(map(is_wanted, self.statuses[seen:])))
        return next(filter(is_wanted, self.statuses[seen:]))

    def ticks(self, count):
        """Lets the node publish that many statuses."""
        for _ in range(count):
            self.until_status(lambda _: True)

    def advertise(self, topic, kind, qos=RELIABLE):
        self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[topic]

    def disconnect(self):
        while self._publishers:
            self.node.destroy_publisher(self._publishers.popitem()[1])

    def connect(self, image_qos=RELIABLE, imu_qos=RELIABLE, image_type=Image):
        self.advertise("image", image_type, image_qos)
        self.advertise("imu", Imu, imu_qos)
        self.until_subscribed()

    def until_subscribed(self):
        self.until(lambda: all(self._subscriber_counts()))

    def until_unsubscribed(self):
        self.until(lambda: not any(self._subscriber_counts()))

    def _subscriber_counts(self):
        return [publisher.get_subscription_count() for publisher in self._publishers.values()]

    def send(self, messages, spin=True):
        """To a hosted node. An item is a message, or a topic and a message."""
        for item in messages:
            usual = "imu" if isinstance(item, Imu) else "image"
            topic, message = item if isinstance(item, tuple) else (usual, item)
            self._publishers[topic].publish(message)
            if spin and topic == "image":
                self.executor.spin_once(timeout_sec=0)

    def call(self, kind, name, **request):
        service = self.node.create_client(kind, f"viinit/{name}")
        self.until(service.service_is_ready)
        reply = service.call_async(kind.Request(**request))
        self.until(reply.done)
        return reply.result()

    def set(self, **values):
        parameters = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        reply = self.call(
            SetParametersAtomically, "set_parameters_atomically", parameters=parameters
        )
        return reply.result

    def reset(self):
        assert self.call(Trigger, "reset").success

    def late_seeds(self):
        """What a subscriber that starts now is given, by the node's second status after that."""
        seeds = []
        subscription = self.node.create_subscription(
            Seed, "viinit/state", lambda seed: seeds.append(seed), LATCHED
        )
        seen = len(self.statuses)
        self.until(lambda: seeds or (len(self.statuses) > seen + 1 and not self.status.has_seed))
        self.node.destroy_subscription(subscription)
        return seeds

    def latch(self, messages=None, **parameters):
        """Hosts the node and feeds it until it has a seed."""
        hosted = self.host(**parameters)
        self.connect()
        self.send(messages or self._room.messages())
        self.until(lambda: self.seeds and self.statuses and self.status.has_seed)
        return hosted
