"""Measures the live node over loopback DDS: start-up, lost samples, CPU, memory and delay.

It needs Linux, and a recording with 20 Hz images and a 200 Hz IMU. For 30 Hz and 400 Hz, the IMU
is interpolated and the recording is played 1.5 times as fast.
"""

import argparse
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.evaluation.metrics import score
from viinit_ros.io.recordings.recording import open_recording
from viinit_ros.io.recordings.truth import load_truth
from viinit_ros.model.samples import ImageSample, ImuSample, Sample
from viinit_ros.msg import Seed
from viinit_ros.ros.client import Client, loopback_ros
from viinit_ros.ros.cpu_share import cpu_s, held_to
from viinit_ros.ros.inbox import Inbox
from viinit_ros.ros.loopback import running
from viinit_ros.ros.messages import seed_from_message
from viinit_ros.ros.player import Player
from viinit_ros.ros.sensor_messages import pose_message, read_imu, to_ns, to_time
from viinit_ros.simulation import odometry

_LENGTH_NS = 15 * 10**9
_IDLE_S = 10.0
_PARTS = ("start", "working", "held", "latched", "imu")
_MILESTONES = ("to its subscriptions", "to its first status")
_HELD_STARTS_S, _HELD_TIMEOUT_S = range(12), 6.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", help="a folder or bag in which the platform moves")
    parser.add_argument("--calib", metavar="FILE", help="default: what the folder ships")
    parser.add_argument(
        "--only",
        choices=(*_PARTS, "watching"),
        help="run one part; watching needs ground truth, and runs only if named",
    )
    parser.add_argument(
        "--cpu-share", type=float, default=0.2, help="of one core, for `held` (default: 0.2)"
    )
    args = parser.parse_args()
    if not 0.01 <= args.cpu_share <= 1.0:
        parser.error("--cpu-share must be from 0.01 to 1")
    calibration = args.calib or args.recording
    parts = [args.only] if args.only else _PARTS
    try:
        samples = _load(args.recording)
        with loopback_ros():
            if "start" in parts:
                print("| from starting the node, median | time | its CPU time |\n|---|---|---|")
                medians = np.median([_start_up_s(calibration) for _ in range(5)], axis=0)
                for name, (wall_s, used_s) in zip(_MILESTONES, medians, strict=True):
                    print(f"| {name} | {wall_s:.2f} s | {used_s:.2f} s |")
            if "working" in parts:
                print("\n| working, with keep_fresh | IMU lost | images skipped | CPU |", end="")
                print(" peak memory | image to seed: median, 95% |\n|---|---|---|---|---|---|")
                print(f"| 20 Hz, 200 Hz | {_working(samples, 1.0, calibration)} |")
                faster = _with_imu_rate(samples, 400 / 1.5)
                print(f"| 30 Hz, 400 Hz | {_working(faster, 1.5, calibration)} |")
            if "held" in parts:
                print("\n| share of a core | used | seeds | wait: mean, longest |", end="")
                print(" images skipped | largest errors |\n|---|---|---|---|---|---|")
                waits_s = []
                for share in (1.0, args.cpu_share):
                    row, each_s = _held(samples, calibration, args.recording, share)
                    print(f"| {share:g} | {row} |")
                    waits_s.append(each_s)
                ratios = " ".join(f"{ratio:.1f}" for ratio in waits_s[1] / waits_s[0])
                print(f"\nEach attempt's wait, held over free: {ratios}")
            if "latched" in parts:
                print("\n| latched | CPU |\n|---|---|")
                print(f"| wall time | {_latched(samples, calibration, False):.1%} |")
                print(f"| /clock at 40 Hz | {_latched(samples, calibration, True):.1%} |")
            if "imu" in parts:
                print("\n| IMU at 200 Hz | CPU per sample, in the Python thread |\n|---|---|")
                print(f"| one empty callback each | {_imu_cost_s(samples, False) * 1e6:.0f} us |")
                print(f"| parsed in batches of 10 | {_imu_cost_s(samples, True) * 1e6:.0f} us |")
            if args.only == "watching":
                print("| node | CPU | images taken |\n|---|---|---|")
                shares = []
                for mode in ({"keep_fresh": True}, {"odometry_topic": "odom"}):
                    share, count = _beside_estimator(samples, calibration, args.recording, mode)
                    print(f"| {next(iter(mode))} | {share:.1%} | {count} |")
                    shares.append(share)
                print(f"\nWatching over keep_fresh: {shares[1] / shares[0]:.2f}")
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
        client.wait(lambda: client.statuses or node.poll() is not None, 60.0)
        if node.poll() is not None:
            raise InputError(f"the node stopped: {node.communicate()[1].decode()}")
        client.wait(player.has_subscribers, 60.0)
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
        start_s, start_cpu_s = time.monotonic(), cpu_s(pid)
        _play(client, player, timed(), rate)
        share = (cpu_s(pid) - start_cpu_s) / (time.monotonic() - start_s)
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


def _beside_estimator(
    samples: list[Sample], calibration: str, recording: str, parameters: dict[str, Any]
) -> tuple[float, int]:
    """The share of one core and the images taken, while a sound estimator publishes at 200 Hz."""
    poses = odometry.Odometry(rate_hz=200.0).poses(load_truth(recording), samples[0].stamp_ns)
    due = deque(
        pose_message(stamp_ns, row)
        for stamp_ns, row in zip(*poses, strict=True)
        if samples[0].stamp_ns <= stamp_ns <= samples[-1].stamp_ns
    )
    # Neither node may save time by skipping images, so each is also waited for.
    parameters = {"republish_rate_hz": 0, "max_image_backlog": 100, **parameters}
    with _live(calibration, **parameters) as (client, player, pid):
        publisher = client.node.create_publisher(Odometry, "odom", 100)

        def with_poses() -> Iterator[Sample]:
            for sample in samples:
                yield sample
                while due and to_ns(due[0].header.stamp) <= sample.stamp_ns:
                    publisher.publish(due.popleft())

        def taken() -> int:
            return next(int(x.value) for x in client.statuses[-1].extras if x.key == "images")

        start_cpu_s = cpu_s(pid)
        _play(client, player, with_poses())
        client.wait(lambda: taken() == sum(isinstance(s, ImageSample) for s in samples), 60.0)
        data_s = (samples[-1].stamp_ns - samples[0].stamp_ns) * 1e-9
        return (cpu_s(pid) - start_cpu_s) / data_s, taken()


def _start_up_s(calibration: str) -> list[tuple[float, float]]:
    parameters = {"calibration": calibration, "image_topic": "image", "imu_topic": "imu"}
    with closing(Client()) as client:
        player, start_s, times = Player(client.node, "image", "imu"), time.monotonic(), []
        with running("viinit_node", client.namespace, parameters, stderr=subprocess.PIPE) as node:
            for is_reached in (player.has_subscribers, lambda: client.statuses):
                while not is_reached():
                    if node.poll() is not None:
                        raise InputError(f"the node stopped: {node.communicate()[1].decode()}")
                    client.executor.spin_once(timeout_sec=0.005)
                times.append((time.monotonic() - start_s, cpu_s(node.pid)))
    return times


def _held(
    samples: list[Sample], calibration: str, recording: str, share: float
) -> tuple[str, Array]:
    """An attempt from each second of the recording, timed as a subscriber waits for it."""
    first_ns = next(sample.stamp_ns for sample in samples if isinstance(sample, ImageSample))
    waits_s, seeds, used_s, played_s = [], [], 0.0, 0.0
    with _live(calibration, republish_rate_hz=0) as (client, player, pid), held_to(pid, share):
        reset: Any = client.node.create_client(Trigger, "viinit/reset")
        client.wait(reset.service_is_ready, 60.0)
        for start_s in _HELD_STARTS_S:
            client.wait(reset.call_async(Trigger.Request()).done, 60.0)
            client.wait(player.has_subscribers, 60.0)
            client.wait(lambda: False, 0.5)
            client.seeds.clear()
            before_s, before_cpu_s = time.monotonic(), cpu_s(pid)
            waits_s.append(_wait_s(client, player, samples, first_ns + start_s * 10**9))
            played_s += time.monotonic() - before_s
            used_s += cpu_s(pid) - before_cpu_s
            if np.isfinite(waits_s[-1]):
                seeds.append(seed_from_message(client.seeds[0]))
    counts = {pair.key: int(pair.value) for pair in client.statuses[-1].extras}
    if not seeds:
        return "| none | | |", np.array(waits_s)
    errors = "no truth"
    with suppress(InputError):
        truth = load_truth(recording)
        scores = [score(seed, truth) for seed in seeds]
        velocity_m_s, tilt_deg = np.max([(s.velocity_m_s, s.gravity_deg) for s in scores], axis=0)
        errors = f"{velocity_m_s:.3f} m/s, {tilt_deg:.2f} deg"
    row = (
        f"{used_s / played_s:.0%} | {len(seeds)} of {len(waits_s)} | "
        f"{np.nanmean(waits_s):.2f} s, {np.nanmax(waits_s):.2f} s | "
        f"{counts['skipped_images']} of {counts['images']} | {errors}"
    )
    return row, np.array(waits_s)


def _wait_s(client: Client, player: Player, samples: list[Sample], start_ns: int) -> float:
    later = [sample for sample in samples if sample.stamp_ns >= start_ns]
    end_ns = start_ns + _HELD_TIMEOUT_S * 1e9
    played = takewhile(lambda sample: not client.seeds and sample.stamp_ns < end_ns, later)
    start_s = time.monotonic()
    thread = threading.Thread(target=player.play, args=(played,), daemon=True)
    thread.start()
    has_seed = client.wait(lambda: client.seeds, _HELD_TIMEOUT_S)
    wait_s = time.monotonic() - start_s
    thread.join()
    return wait_s if has_seed else np.nan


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
        start_s, start_cpu_s = time.monotonic(), cpu_s(pid)
        _play(client, player, takewhile(lambda _: time.monotonic() < start_s + _IDLE_S, samples))
        return (cpu_s(pid) - start_cpu_s) / (time.monotonic() - start_s)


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


if __name__ == "__main__":
    sys.exit(main())
