"""Repeat one of the paper's experiments, and print its published figures beside ours."""

import argparse
from pathlib import Path

from viinit_ros.cli.evaluation_options import add_evaluation_options, study_from, study_writer
from viinit_ros.cli.options import claim_plot
from viinit_ros.evaluation.gyro_experiments import gyro_bias, rotation_size
from viinit_ros.evaluation.state_experiments import sequences, thresholds, triggers, windows

# With the attempts per recording that keep each to two minutes on two cores, for EuRoC.
_EXPERIMENTS = {
    "gyro-bias": (gyro_bias, "three closed forms and least squares, by noise level", None),
    "rotation-size": (rotation_size, "gyro-bias error against the size of the rotation", None),
    "triggers": (triggers, "solving after 25 frames, after stage 1, or after stage 2", 24),
    "sequences": (sequences, "errors per recording, for the three methods", 40),
    "windows": (windows, "window lengths, for the three methods", 40),
    "thresholds": (thresholds, "the method `paper` over a grid of its two thresholds", 12),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "experiment",
        choices=list(_EXPERIMENTS),
        metavar="experiment",
        help="; ".join(
            f"{name}: {what}" + (f" (default --max-attempts {limit})" if limit else "")
            for name, (_, what, limit) in _EXPERIMENTS.items()
        ),
    )
    add_evaluation_options(parser)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw the result")


def main(args: argparse.Namespace) -> int:
    run, _, default_limit = _EXPERIMENTS[args.experiment]
    picture = claim_plot(study_writer(args), args.plot)
    args.max_attempts = args.max_attempts or default_limit
    args.late_starts |= run in (gyro_bias, rotation_size)  # nothing in these can time out
    study = study_from(args)
    for case in study.cases:
        case.required_truth()
    print(run(study, picture), end="")
    return 0
