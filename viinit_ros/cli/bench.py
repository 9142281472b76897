"""Measure time and memory on one thread, in units of bare KLT."""

import argparse
from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from viinit_ros.benchmarks import attempts, growth, learning, watching
from viinit_ros.benchmarks.clip import Clip, stand_in_images
from viinit_ros.benchmarks.costs import Cost, Costs
from viinit_ros.benchmarks.process import process_cost
from viinit_ros.benchmarks.timing import Unit
from viinit_ros.cli import options
from viinit_ros.errors import InputError
from viinit_ros.evaluation.report import table
from viinit_ros.io.recordings.truth import load_truth
from viinit_ros.model.settings import Settings
from viinit_ros.runs.attempts import Source
from viinit_ros.watch.verdict import Verdict

_PARTS = ("budget", "large", "paper", "growth")
_MIN_IMAGES = 60
_BUDGET = ["CPU time", "measured", "target", "from"]
_RECORDING_OPTIONS = (
    "calib",
    "image_topic",
    "imu_topic",
    "accel_topic",
    "camera_info_topic",
    "mask",
)
_WINDOW_SIZES = (3, 6, 11, 21)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    parser.add_argument(
        "--only",
        choices=(*_PARTS, "calibrate", "watch"),
        help="run one part; calibrate and watch, which needs ground truth, run only if named",
    )
    parser.add_argument(
        "--soak",
        type=options.positive_seconds,
        metavar="MINUTES",
        help="instead, follow resident memory over this much data (Linux)",
    )


def main(args: argparse.Namespace) -> int:
    cv2.setNumThreads(1)
    recording, calibration = options.recording_from(args)
    if args.only == "watch":
        truth, settings = load_truth(args.recording), Settings(stereo=args.stereo)
        trials = watching.Trials(recording, truth, calibration, settings)
        if args.soak:
            _print_soak(trials.soak(args.soak))
        else:
            _print("Watching a simulated estimator", ["", "measured", "from"], _watch(trials))
        return 0
    if args.soak:
        _print_soak(growth.soak(recording, calibration, args.soak, args.stereo))
        return 0
    parts = [args.only] if args.only else _PARTS
    if {"budget", "large", "paper"} & set(parts):
        clip = Clip(recording, calibration)
        if (count := len(clip.image_stamps_ns())) < _MIN_IMAGES:
            raise InputError(
                f"a benchmark needs {_MIN_IMAGES} images in motion, and there are "
                f"{count}: use a longer recording"
            )
        unit = Unit(clip.images or stand_in_images())
        costs = Costs(clip, unit)
        if "budget" in parts:
            _print("Budget", _BUDGET, _budget(args, recording, clip, costs))
            _print("Parts", ["part", "ms", "B"], map(_cells, costs.parts()))
        if "large" in parts:
            _print(
                "Large images, over the cost per image of the usual stream",
                _BUDGET,
                _large(clip, unit),
            )
        if "paper" in parts:
            _print_paper_tables(costs)
        print(f"B = {np.median(unit.all_s) * 1e3:.2f} ms\n")
    if "calibrate" in parts:
        rows = (
            [name, f"{data_s:.0f}", f"{cpu_s:.1f}", f"{cpu_s / data_s:.3f}", f"{peak_mb:.0f}"]
            for name, data_s, cpu_s, peak_mb in learning.learning_costs(recording, calibration)
        )
        title = "viinit calibrate. The share must be under 0.5, and steady if growth is linear"
        _print(title, ["data", "length s", "CPU s", "share", "peak MB"], rows)
    if "growth" in parts:
        rows = (
            [name, *(f"{ratio:.1f}" for ratio in ratios), str(seeds)]
            for name, *ratios, seeds in growth.growth()
        )
        title = "Growth with keep_fresh, over 150 features, a 1 s window, 200 Hz and 752x480"
        _print(title, ["case", "load", "time", "memory", "seeds"], rows)
    return 0


def _print_soak(points: Iterable[growth.Soak]) -> None:
    rows = ([p.phase, f"{p.minutes:.1f}", str(p.seeds), f"{p.resident_mb:.1f}"] for p in points)
    _print("Resident memory", ["phase", "minutes of data", "seeds", "MB"], rows)


def _watch(trials: watching.Trials) -> Iterator[list[str]]:
    verdicts = [comparison.verdict for comparison in trials.sound()]
    agreed = f"{verdicts.count(Verdict.AGREES)} of {len(verdicts)} verdicts agree"
    yield ["false alarms", str(verdicts.count(Verdict.DIVERGED)), agreed]
    delays_s = list(trials.runaway_delays_s(every_s=3.0))
    caught = sum(0.0 <= delay_s <= watching.DEADLINE_S for delay_s in delays_s)
    each = " ".join(f"{delay_s:.1f}" for delay_s in delays_s)
    yield ["runaways caught within 4 s", f"{caught} of {len(delays_s)}", f"delays in s: {each}"]
    watch_s, fresh_s = trials.cpu_s()
    yield ["CPU over keep_fresh's", f"{watch_s / fresh_s:.2f}", f"{watch_s:.1f}, {fresh_s:.1f} s"]


def _budget(
    args: argparse.Namespace, recording: Source, clip: Clip, costs: Costs
) -> Iterator[list[str]]:
    unit = costs.unit
    if clip.images:
        yield _process_row(args, recording, unit)
    mono, solve = attempts.measure(clip, unit), costs.default_solve()
    yield ["per seed, B", f"{mono.per_seed:.1f}", "13", _about(mono)]
    yield [f"{solve.name}, B", f"{solve.units:.2f}", "0.8", "the median"]
    yield ["an image's 99th percentile, B", f"{mono.slowest:.2f}", "3", ""]
    for name, load in attempts.under_faults(clip, unit):
        yield [f"the same, with {name}", f"{load.slowest:.2f}", "3", _about(load)]
    if args.stereo:
        both = attempts.measure(clip, unit, stereo=True)
        ratio = both.per_image / mono.per_image
        yield ["stereo over one camera, per image", f"{ratio:.2f}", "1.6", _about(both)]


def _process_row(args: argparse.Namespace, recording: Source, unit: Unit) -> list[str]:
    given = {name: getattr(args, name) for name in _RECORDING_OPTIONS}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in given.items() if value]
    start_up_s, image_s, bare_s = process_cost([*flags, "--", args.recording], recording, unit)
    return [
        "whole process per image, over bare decoding and KLT",
        f"{image_s / bare_s:.2f}",
        "1",
        f"{image_s * 1e3:.1f} ms over {bare_s * 1e3:.1f} ms; start-up {start_up_s:.2f} s",
    ]


def _large(clip: Clip, unit: Unit) -> Iterator[list[str]]:
    for name, large, usual in attempts.large_streams(clip, unit):
        ratio = large.per_image / usual.per_image
        yield [name, f"{ratio:.2f}", "1.5", f"{_about(large)}; usual: {_about(usual)}"]


def _about(load: attempts.Load) -> str:
    return f"{load.seeds} of {load.attempts} seeds, {load.images} images at {load.per_image:.2f} B"


def _print_paper_tables(costs: Costs) -> None:
    _print("Modules, on 11 images", ["module", "ms", "B"], map(_cells, costs.modules()))
    forms = list(costs.gyro_forms())
    rows = [
        [c.name, f"{c.seconds * 1e6:.0f}", f"{forms[0].seconds / c.seconds:.1f}"] for c in forms
    ]
    _print("Gyro bias, given the rotation", ["form", "us", "speed-up"], rows)
    rows = []
    for size in _WINDOW_SIZES:
        first, *seconds = costs.stages(size)
        rows.append(
            [
                str(size),
                f"{first.seconds * 1e6:.0f}",
                *(f"{c.units / first.units:.0f}" for c in seconds),
            ]
        )
    _print(
        "Stage 2 as a multiple of stage 1", ["images", "stage 1, us", "paper", "closed_form"], rows
    )


def _cells(cost: Cost) -> list[str]:
    return [cost.name, f"{cost.seconds * 1e3:.2f}", f"{cost.units:.2f}"]


def _print(title: str, header: list[str], rows: Iterable[list[str]]) -> None:
    print(table(title, header, rows), end="\n\n", flush=True)
