"""Convert a seed file to another format, or to the conventions of OpenVINS or VINS."""

import argparse

from viinit_ros.cli.options import add_force_option
from viinit_ros.io.seeds.seed_file import FORMS, SEED, read_seed, write_seed
from viinit_ros.io.writing import Writer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("seed", help="a JSON or YAML seed, as `viinit run --export` writes")
    parser.add_argument("output", help="the file to write: .json, .yaml, or .csv (EuRoC's layout)")
    parser.add_argument(
        "--form",
        choices=list(FORMS),
        default="seed",
        help="what a JSON or YAML output holds (default: the whole seed)",
    )
    add_force_option(parser)


def main(args: argparse.Namespace) -> int:
    seed = read_seed(args.seed)
    output = Writer(inputs=[args.seed], force=args.force).claim(args.output, SEED)
    write_seed(seed, output, args.form)
    return 0
