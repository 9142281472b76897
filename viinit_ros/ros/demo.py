"""Plays a recording to the real node over loopback DDS, and prints the seed beside the truth."""

import argparse
import math
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

from viinit_ros.errors import InputError
from viinit_ros.evaluation.metrics import score, truth_at
from viinit_ros.io.recording import open_recording
from viinit_ros.io.truth import load_truth
from viinit_ros.model.seed import Seed
from viinit_ros.ros.client import Client, loopback_ros
from viinit_ros.ros.loopback import running
from viinit_ros.ros.messages import seed_from_message

_ROWS = {"gravity": "m/s^2", "velocity": "m/s", "gyro_bias": "rad/s", "accel_bias": "m/s^2"}


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run demo", description=__doc__)
    parser.add_argument("recording", nargs="?", help="a folder or a bag (default: a rendered room)")
    parser.add_argument("--start", type=float, default=0.0, metavar="S", help="skip S seconds")
    parser.add_argument("--calib", metavar="FILE", help="default: what the folder ships")
    args = parser.parse_args()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            return _demo(args.recording or _render(scratch), args.calib, args.start)
    except InputError as error:
        print(f"demo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _render(scratch: str) -> str:
    from viinit_ros.simulation.demo_scene import write_demo_recording

    print("Rendering a room.", file=sys.stderr)
    folder = Path(scratch, "room")
    write_demo_recording(folder)
    return str(folder)


def _demo(recording: str, calibration: str | None, start_s: float) -> int:
    if calibration is None and open_recording(recording).calibration() is None:
        raise InputError(f"{recording} ships no calibration: give one with --calib")
    rig = {"calibration": calibration or recording, "image_topic": "image", "imu_topic": "imu"}
    with (
        loopback_ros(),
        closing(Client()) as client,
        running("viinit_node", client.namespace, {**rig, "max_image_backlog": 100}) as node,
        running(
            "viinit_player", client.namespace, {**rig, "bag": recording, "start_s": start_s}
        ) as player,
    ):

        def is_over() -> bool:
            is_silent = client.statuses and client.statuses[-1].code.endswith("_silent")
            failed = node.poll() is not None or player.poll()
            return bool(client.seeds or failed or (player.poll() == 0 and is_silent))

        client.wait(is_over, math.inf)
        if not client.seeds and (node.poll() is not None or player.poll()):
            return 2  # it has said why
    if not client.seeds:
        print(_describe_failure(client.statuses))
        return 1
    print(_describe(seed_from_message(client.seeds[0]), recording))
    return 0


def _describe_failure(statuses: list[Any]) -> str:
    """The last status from before the streams ran out."""
    ended = {"image_silent", "imu_silent", "no_images", "no_imu"}
    playing = [status for status in statuses if status.code not in ended]
    status = (playing or statuses)[-1]
    faults = [found.message for found in status.findings if found.message != status.reason]
    return "\n".join([f"No seed ({status.stage}, {status.code}): {status.reason}", *faults])


def _describe(seed: Seed, recording: str) -> str:
    window_s = (seed.stamp_ns - seed.window_start_ns) / 1e9
    title = f"Seed from {seed.image_count} images over {window_s:.2f} s ({seed.method}):"
    rows = [f"{f'{name} ({unit})':<20}{_numbers(seed, name)}" for name, unit in _ROWS.items()]
    header = f"{'in the IMU frame':<20}{'seed':^27}"
    try:
        truth = load_truth(recording)
        true, errors = truth_at(truth, seed.imu_stamp_ns), score(seed, truth)
    except InputError:
        return "\n".join([title, header, *rows, "The recording has no ground truth there."])
    scores = (
        f"{errors.gravity_deg:.2f} deg",
        f"{errors.velocity_m_s:.3f}",
        f"{errors.gyro_bias_rad_s:.4f}",
        f"{errors.accel_bias_m_s2:.3f}",
    )
    rows = [
        f"{row}  |{_numbers(true, name)}  |  {error}"
        for row, name, error in zip(rows, _ROWS, scores, strict=True)
    ]
    return "\n".join([title, f"{header}  |{'truth':^27}  |  error", *rows])


def _numbers(state: Any, name: str) -> str:
    return "".join(f"{value:9.4f}" for value in getattr(state, name))


if __name__ == "__main__":
    sys.exit(main())
