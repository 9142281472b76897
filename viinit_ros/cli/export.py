"""Convert a seed file to another format, or to the conventions of OpenVINS or VINS."""

import argparse
import os

from viinit_ros.errors import InputError
from viinit_ros.io.seeds.seed_file import FORMS, read_seed, write_seed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("seed", help="a JSON or YAML seed, as `viinit run --export` writes")
    parser.add_argument("output", help="the file to write: .json, .yaml, or .csv (EuRoC's layout)")
    parser.add_argument(
        "--form",
        choices=list(FORMS),
        default="seed",
        help="what a JSON or YAML output holds (default: the whole seed)",
    )


def main(args: argparse.Namespace) -> int:
    seed = read_seed(args.seed)
    if os.path.exists(args.output) and os.path.samefile(args.seed, args.output):
        raise InputError(f"{args.output} is the seed itself: choose another name")
    write_seed(seed, args.output, args.form)
    return 0
