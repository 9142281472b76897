"""Measures the live node over loopback DDS: lost samples, CPU, memory and delay. Linux only.

The recording should have 20 Hz images and a 200 Hz IMU. For 30 Hz and 400 Hz, the IMU is
interpolated and the recording is played 1.5 times as fast.
"""

import argparse
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from viinit_ros.errors import InputError
from viinit_ros.io.recording import open_recording
from viinit_ros.msg import Seed
from viinit_ros.ros.client import Client, loopback_ros
from viinit_ros.ros.inbox import Inbox
from viinit_ros.ros.loopback import running
from viinit_ros.ros.player import Player
from viinit_ros.ros.sensor_messages import read_imu, to_ns, to_time
from viinit_ros.samples import ImageSample, ImuSample, Sample

_LENGTH_NS = 15 * 10**9
_IDLE_S = 10.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", help="a folder or bag in which the platform moves")
    parser.add_argument("--calib", metavar="FILE", help="default: what the folder ships")
    args = parser.parse_args()
    calibration = args.calib or args.recording
    try:
        samples = _load(args.recording)
        with loopback_ros():
            print(
                "| working, with keep_fresh | IMU lost | images skipped | CPU | peak memory |",
                end="",
            )
            print(" image to seed: median, 95% |\n|---|---|---|---|---|---|")
            print(f"| 20 Hz, 200 Hz | {_working(samples, 1.0, calibration)} |")
            faster = _with_imu_rate(samples, 400 / 1.5)
            print(f"| 30 Hz, 400 Hz | {_working(faster, 1.5, calibration)} |")
            print("\n| latched | CPU |\n|---|---|")
            print(f"| wall time | {_latched(samples, calibration, False):.1%} |")
            print(f"| /clock at 40 Hz | {_latched(samples, calibration, True):.1%} |")
            print("\n| IMU at 200 Hz | CPU per sample, in the Python thread |\n|---|---|")
            print(f"| one empty callback each | {_imu_cost_s(samples, False) * 1e6:.0f} us |")
            print(f"| parsed in batches of 10 | {_imu_cost_s(samples, True) * 1e6:.0f} us |")
    except InputError as error:
        print(f"live_bench: {error}", file=sys.stderr)
        return 2
    return 0


def _load(path: str) -> list[Sample]:
    """Decoded beforehand, so that playing costs little."""
    recording = open_recording(path)
    start_ns = int(recording.image_stamps_ns()[0])
    stream = takewhile(lambda s: s.stamp_ns < start_ns + _LENGTH_NS, recording.samples(start_ns))
    return [
        s._replace(load=partial(np.asarray, s.load())) if isinstance(s, ImageSample) else s
        for s in stream
    ]


def _with_imu_rate(samples: list[Sample], rate_hz: float) -> list[Sample]:
    imu = [sample for sample in samples if isinstance(sample, ImuSample)]
    known_ns = np.array([sample.stamp_ns - imu[0].stamp_ns for sample in imu])
    wanted_ns = np.arange(0, known_ns[-1], round(1e9 / rate_hz))
    columns = np.array([[*sample.gyro, *sample.accel] for sample in imu]).T
    rows = np.array([np.interp(wanted_ns, known_ns, column) for column in columns]).T
    mixed: list[Sample] = [
        ImuSample(imu[0].stamp_ns + int(elapsed_ns), row[:3], row[3:])
        for elapsed_ns, row in zip(wanted_ns, rows, strict=True)
    ]
    mixed += [sample for sample in samples if isinstance(sample, ImageSample)]
    return sorted(mixed, key=lambda sample: sample.stamp_ns)


@contextmanager
def _live(calibration: str, **parameters: Any) -> Iterator[tuple[Client, Player, int]]:
    parameters |= {"calibration": calibration, "image_topic": "image", "imu_topic": "imu"}
    with (
        closing(Client()) as client,
        running("viinit_node", client.namespace, parameters, stderr=subprocess.PIPE) as node,
    ):
        player = Player(client.node, "image", "imu")
        client.wait(lambda: player.has_subscribers() or node.poll() is not None, 30.0)
        if node.poll() is not None:
            raise InputError(f"the node stopped: {node.communicate()[1].decode()}")
        time.sleep(0.5)
        yield client, player, node.pid


def _play(client: Client, player: Player, samples: Any, rate: float = 1.0) -> None:
    """Plays in a thread, while this one serves the client's subscriptions."""
    thread = threading.Thread(target=player.play, args=(samples, rate), daemon=True)
    thread.start()
    client.wait(lambda: not thread.is_alive(), np.inf)


def _working(samples: list[Sample], rate: float, calibration: str) -> str:
    sent_s: dict[int, float] = {}
    delays_s: dict[int, float] = {}

    def timed() -> Iterator[Sample]:
        for sample in samples:
            if isinstance(sample, ImageSample):
                sent_s[sample.stamp_ns] = time.monotonic()
            yield sample

    def on_seed(seed: Seed) -> None:
        stamp_ns = to_ns(seed.header.stamp)
        delays_s.setdefault(stamp_ns, time.monotonic() - sent_s[stamp_ns])

    with _live(calibration, keep_fresh=True) as (client, player, pid):
        client.node.create_subscription(Seed, "viinit/state", on_seed, 100)
        start_s, start_cpu_s = time.monotonic(), _cpu_s(pid)
        _play(client, player, timed(), rate)
        share = (_cpu_s(pid) - start_cpu_s) / (time.monotonic() - start_s)
        client.wait(lambda: False, 1.0)
        peak_kb = int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    counts = {pair.key: int(pair.value) for pair in client.statuses[-1].extras}
    imu_count = len(samples) - len(sent_s)
    skipped = len(sent_s) - counts["images"] + counts["skipped_images"]
    delay = "no seed"
    if delays_s:
        median_ms, high_ms = 1e3 * np.percentile(list(delays_s.values()), [50, 95])
        delay = f"{median_ms:.0f} ms, {high_ms:.0f} ms ({len(delays_s)} seeds)"
    return (
        f"{imu_count - counts['imu_samples']} of {imu_count} | {skipped} of {len(sent_s)} | "
        f"{share:.0%} | {peak_kb / 1024:.0f} MiB | {delay}"
    )


def _latched(samples: list[Sample], calibration: str, use_sim_time: bool) -> float:
    """The share of one core, while the sensors go on publishing."""
    with _live(calibration, use_sim_time=use_sim_time) as (client, player, pid):
        if use_sim_time:
            clock = client.node.create_publisher(Clock, "/clock", 1)
            client.node.create_timer(
                1 / 40, lambda: clock.publish(Clock(clock=to_time(time.monotonic_ns())))
            )
        _play(client, player, takewhile(lambda _: not client.seeds, samples))
        if not client.seeds:
            raise InputError("the recording gave no seed: choose one in which the platform moves")
        client.wait(lambda: False, 1.0)
        start_s, start_cpu_s = time.monotonic(), _cpu_s(pid)
        _play(client, player, takewhile(lambda _: time.monotonic() < start_s + _IDLE_S, samples))
        return (_cpu_s(pid) - start_cpu_s) / (time.monotonic() - start_s)


def _imu_cost_s(samples: list[Sample], is_batched: bool) -> float:
    imu = [sample for sample in samples if isinstance(sample, ImuSample)][:800]
    with closing(Client()) as client:
        player = Player(client.node, "image", "imu")
        if is_batched:
            inbox = Inbox(client.node, "imu", "imu", (Imu,), len(imu), raw=True)
            inbox.follow()
            parsed: list[object] = []
            client.node.create_timer(0.05, lambda: parsed.extend(map(read_imu, inbox.take())))
        else:
            client.node.create_subscription(Imu, "imu", lambda _: None, len(imu))
        start_cpu_s = time.thread_time()
        _play(client, player, imu)
        return (time.thread_time() - start_cpu_s) / len(imu)


def _cpu_s(pid: int) -> float:
    """User and system time of all the process's threads."""
    stat = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK")


if __name__ == "__main__":
    sys.exit(main())
