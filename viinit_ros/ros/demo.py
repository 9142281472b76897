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
from viinit_ros.io.recordings.truth import load_truth
from viinit_ros.model.seed import Seed
from viinit_ros.ros.loopback import running
from viinit_ros.ros.messages import seed_from_message
from viinit_ros.ros.middleware import confine_to_loopback

_ROLES = ("image", "imu", "accel", "second_image")
_ROWS = {"gravity": "m/s^2", "velocity": "m/s", "gyro_bias": "rad/s", "accel_bias": "m/s^2"}


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run demo", description=__doc__)
    parser.add_argument("recording", nargs="?", help="a folder or a bag (default: a rendered room)")
    parser.add_argument("--start", type=float, default=0.0, metavar="S", help="skip S seconds")
    parser.add_argument("--calib", metavar="FILE", help="default: what the recording ships")
    parser.add_argument("--stereo", action="store_true", help="use the second camera too")
    for role in _ROLES:
        parser.add_argument(f"--{role.replace('_', '-')}-topic", help="if a bag leaves doubt")
    args = parser.parse_args()
    try:
        confine_to_loopback()
        with tempfile.TemporaryDirectory() as scratch:
            return _demo(args.recording or _render(scratch, args.stereo), args)
    except InputError as error:
        print(f"demo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _render(scratch: str, stereo: bool) -> str:
    from viinit_ros.simulation.demo_scene import write_demo_recording

    print("Rendering a room.", file=sys.stderr)
    folder = Path(scratch, "room")
    write_demo_recording(folder, stereo=stereo)
    return str(folder)


def _demo(recording: str, args: argparse.Namespace) -> int:
    from viinit_ros.ros.client import Client, loopback_ros  # rclpy, now that it is confined

    rig = {"calibration": args.calib or recording, "stereo": args.stereo}
    for role in _ROLES:  # relative names keep this run apart from others
        rig[f"{role}_topic"] = getattr(args, f"{role}_topic") or ("" if role == "accel" else role)
    listening = {**rig, "max_image_backlog": 100, "exit_at_end": True}
    playing = {**rig, "bag": recording, "start_s": args.start}
    with (
        loopback_ros(),
        closing(Client()) as client,
        running("viinit_player", client.namespace, playing) as player,
        # It is stopped first, or else it would log the seed again as the outcome.
        running("viinit_node", client.namespace, listening) as node,
    ):
        client.wait(lambda: client.seeds or node.poll() is not None or player.poll(), math.inf)
        client.wait(lambda: client.seeds, 0.2)  # what the node sent last has arrived, unread
        if client.seeds:  # this status follows its log of the seed, which stopping would cut off
            client.wait(lambda: any(s.has_seed for s in client.statuses) or node.poll(), 30.0)
        exit_status = node.poll()
        if exit_status == 1:  # the player's publishers have gone, and perhaps it has failed
            exit_status = player.wait() or 1
    if client.seeds:
        print(_describe(seed_from_message(client.seeds[0]), recording))
        return 0
    if exit_status != 1 or not client.statuses:
        return 2  # it has said why
    status = client.statuses[-1]
    faults = [found.message for found in status.findings if found.message not in status.reason]
    print(f"No seed ({status.stage}, {status.code}): {status.reason}", *faults, sep="\n")
    return 1


def _describe(seed: Seed, recording: str) -> str:
    window_s = (seed.stamp_ns - seed.window_start_ns) / 1e9
    views = "stereo pairs" if seed.is_stereo else "images"
    title = f"Seed from {seed.image_count} {views} over {window_s:.2f} s ({seed.method}):"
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
