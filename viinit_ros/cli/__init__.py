"""The `viinit` command. Exit status: 0 success, 1 no seed or a fault found, 2 unusable input."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from viinit_ros.errors import InputError
from viinit_ros.version import VERSION

_COMMANDS = {
    "run": "find a seed in a recording",
    "check": "look for faults in a recording and its calibration",
    "calibrate": "learn a rig's calibration and biases from ordinary motion",
    "convert": "write a calibration as the files that another estimator starts with",
    "watch": "check an estimator's trajectory against seeds, without ground truth",
    "export": "convert a seed file",
    "eval": "score the initializer against ground truth",
    "paper": "repeat the paper's experiments",
    "bench": "measure time and memory",
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else list(argv)
    # Threads only slow matrices this small. It must be said before NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(prog="viinit", description="Visual-inertial initialization.")
    parser.add_argument("--version", action="version", version=f"viinit {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if argv[:1] == [name]:  # the others' imports would only slow the start
            module = import_module(f"viinit_ros.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    args = parser.parse_args(argv)
    try:
        return args.main(args)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        print(f"viinit: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("viinit: out of memory: give it a shorter recording", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
