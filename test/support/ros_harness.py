"""Runs the real node in its own process, and talks to it over loopback DDS."""

import subprocess
import time
from itertools import cycle

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Image, Imu
from std_srvs.srv import Trigger
from viinit_ros.msg import Seed

from viinit_ros.attempts import run_attempt
from viinit_ros.evaluation.metrics import score
from viinit_ros.io.recording import open_recording
from viinit_ros.io.truth import load_truth
from viinit_ros.model.settings import Settings
from viinit_ros.ros.client import Client
from viinit_ros.ros.loopback import running
from viinit_ros.ros.messages import seed_from_message
from viinit_ros.ros.outputs import LATCHED
from viinit_ros.ros.sensor_messages import image_message, imu_message, to_header
from viinit_ros.samples import ImuSample
from viinit_ros.simulation.demo_scene import write_demo_recording

PATIENCE_S = 40.0  # only a failing test waits this long
RELIABLE = QoSProfile(depth=2000)
BEST_EFFORT = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)


class Room:
    def __init__(self, folder):
        write_demo_recording(folder)
        recording = open_recording(folder)
        self.folder, self.calibration = folder, recording.calibration()
        self.samples = list(recording.samples())
        start_ns = int(recording.image_stamps_ns()[0])
        self.seed = run_attempt(recording, self.calibration, Settings(), start_ns).seed

    def opening(self, image_count):
        """The samples before the image with that index."""
        images = [i for i, sample in enumerate(self.samples) if not isinstance(sample, ImuSample)]
        return self.samples[: images[image_count]]

    def messages(self, encode=image_message):
        return [
            imu_message(sample, "imu_link")
            if isinstance(sample, ImuSample)
            else encode(sample.load(), to_header(sample.stamp_ns, "optical"))
            for sample in self.samples
        ]


def assert_near_truth(message, folder):
    errors = score(seed_from_message(message), load_truth(folder))
    assert errors.velocity_m_s < 0.15 and errors.gravity_deg < 2 and errors.gyro_bias_rad_s < 0.02


def assert_same_seed(message, expected):
    seed = seed_from_message(message)
    assert seed.stamp_ns == expected.stamp_ns
    for name in ("gravity", "velocity", "gyro_bias", "accel_bias", "covariance"):
        np.testing.assert_allclose(getattr(seed, name), getattr(expected, name), 1e-6, 1e-10)


class Harness(Client):
    def __init__(self, stack, room, tmp_path):
        super().__init__()
        stack.callback(self.close)
        self._stack, self._room, self._log = stack, room, tmp_path / "log.txt"
        self._log.touch()
        self._publishers = {}

    @property
    def log(self):
        return self._log.read_text()

    @property
    def status(self):
        return self.statuses[-1]

    @property
    def counts(self):
        return {pair.key: int(pair.value) for pair in self.status.extras}

    def start(self, executable="viinit_node", env=None, **parameters):
        rig = {"calibration": str(self._room.folder), "image_topic": "image", "imu_topic": "imu"}
        # However slow the machine, no image is skipped.
        parameters = {**rig, "max_image_backlog": 100, **parameters}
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

    def pause(self, duration_s):
        self.wait(lambda: False, duration_s)

    def advertise(self, topic, kind, qos=RELIABLE):
        self._publishers[kind] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[kind]

    def connect(self, image_qos=RELIABLE, imu_qos=RELIABLE, image_type=Image):
        self.advertise("image", image_type, image_qos)
        self.advertise("imu", Imu, imu_qos)
        self.until_subscribed()

    def until_subscribed(self):
        self.until(lambda: all(self._subscriber_counts()))
        self.pause(0.4)

    def until_unsubscribed(self):
        self.until(lambda: not any(self._subscriber_counts()))

    def _subscriber_counts(self):
        return [publisher.get_subscription_count() for publisher in self._publishers.values()]

    def send(self, messages, gap_s=0.01):
        """Faster than real time."""
        for message in messages:
            self._publishers[type(message)].publish(message)
            # A burst overruns Fast DDS's shared memory, and what is lost is resent only after 3 s.
            time.sleep(gap_s if isinstance(message, Image) else 0)

    def loop_until_seed(self, messages):
        """In real time, over and over, for links that may lose some."""
        deadline_s = time.monotonic() + PATIENCE_S
        for message in cycle(messages):
            self.send([message])
            if isinstance(message, Imu):
                time.sleep(0.005)
            else:
                self.executor.spin_once(timeout_sec=0)
            if self.seeds:
                return
            assert time.monotonic() < deadline_s, self.log

    def reset(self):
        service = self.node.create_client(Trigger, "viinit/reset")
        self.until(service.service_is_ready)
        reply = service.call_async(Trigger.Request())
        self.until(reply.done)
        assert reply.result().success

    def late_seeds(self):
        """What a subscriber that starts now is given."""
        seeds = []
        subscription = self.node.create_subscription(
            Seed, "viinit/state", lambda seed: seeds.append(seed), LATCHED
        )
        self.wait(lambda: seeds, 1.5)
        self.node.destroy_subscription(subscription)
        return seeds
