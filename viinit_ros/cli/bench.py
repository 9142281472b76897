"""Measure time and memory on one thread, in units of bare KLT."""

import argparse
from collections.abc import Iterable

import cv2
import numpy as np

from viinit_ros.benchmarks import growth
from viinit_ros.benchmarks.clip import Clip
from viinit_ros.benchmarks.costs import Cost, Costs
from viinit_ros.cli import options
from viinit_ros.evaluation.report import table

_PARTS = ("budget", "paper", "growth")
_TARGETS = (0.6, 0.2, 0.25, 1.2, 1.25, 3.0)
_WINDOW_SIZES = (3, 6, 11, 21)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    parser.add_argument("--only", choices=_PARTS, help="run one part")
    parser.add_argument(
        "--soak",
        type=options.positive_seconds,
        metavar="MINUTES",
        help="instead, follow resident memory over this much data without a seed (Linux)",
    )


def main(args: argparse.Namespace) -> int:
    cv2.setNumThreads(1)
    recording, calibration = options.recording_from(args)
    if args.soak:
        points = growth.soak(recording, calibration, args.soak)
        _print(
            "Resident memory",
            ["minutes of data", "MB"],
            ([f"{m:.1f}", f"{mb:.1f}"] for m, mb in points),
        )
        return 0
    parts = [args.only] if args.only else _PARTS
    if "budget" in parts or "paper" in parts:
        costs = Costs(Clip(recording, calibration))
        if "budget" in parts:
            rows = (
                [*_cells(cost), f"{target:g}"]
                for cost, target in zip(costs.budget(), _TARGETS, strict=True)
            )
            _print("Budget (medians unless stated)", ["part", "ms", "B", "target"], rows)
        if "paper" in parts:
            _print_paper_tables(costs)
        print(f"B = {np.median(costs.unit.all_s) * 1e3:.2f} ms\n")
    if "growth" in parts:
        rows = ([name, *(f"{ratio:.1f}" for ratio in ratios)] for name, *ratios in growth.growth())
        title = "Growth, over 150 features, a 1 s window, 200 Hz and 752x480"
        _print(title, ["case", "load", "time", "memory"], rows)
    return 0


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
