"""Score independent attempts against ground truth, or without it against each other."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from viinit_ros.cli.evaluation_options import add_evaluation_options, study_from, study_writer
from viinit_ros.cli.options import add_settings_options, seconds, settings_from
from viinit_ros.errors import InputError
from viinit_ros.evaluation import report
from viinit_ros.evaluation.protocol import evaluate
from viinit_ros.evaluation.summary import summarize_runs
from viinit_ros.io.writing import Kind, Output

_TABLES = Kind("an evaluation", rb"^Method `\w+`\. ")
_RECORD = Kind("an evaluation", rb'^\{"version": [^{]*"protocol": \{"every_s"')


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_evaluation_options(parser)
    parser.add_argument(
        "--sweep-windows",
        type=seconds,
        nargs="+",
        default=[],
        metavar="S",
        help="repeat the attempts with each of these minimum windows, for error against wait",
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of the tables")
    parser.add_argument(
        "--output", type=Path, metavar="DIR", help="also write tables, JSON and plots there"
    )
    add_settings_options(parser)


def main(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    windows_s = sorted(set(args.sweep_windows) - {settings.min_window_s})
    variants = [settings] + [
        replace(settings, min_window_s=s, max_window_s=max(settings.max_window_s, s))
        for s in windows_s
    ]
    if (longest_s := max(v.min_window_s for v in variants)) >= args.timeout:
        raise InputError(f"a minimum window of {longest_s:g} s needs a longer --timeout than that")
    files = _claim_files(args, bool(windows_s)) if args.output else {}
    study = study_from(args, settings.stereo)

    runs = evaluate(study, variants)
    summaries = [summarize_runs(variant, args.not_in_mean) for variant in runs]
    sweep = dict(sorted(zip((v.min_window_s for v in variants), summaries, strict=True)))
    text = f"Method `{settings.method}`. {report.describe(study)}\n"
    text += report.tables(summaries[0]) + ("\n" + report.sweep_table(sweep) if windows_s else "")
    record = json.dumps(report.record(study.protocol, runs, summaries), allow_nan=False) + "\n"
    print(record if args.json else text, end="")

    if args.output:
        from viinit_ros.evaluation import plots

        files["results.md"].write(text)
        files["results.json"].write(record)
        plots.plot_error_against_wait(runs[0], files["error_against_wait.png"])
        plots.plot_timelines(runs[0], files["attempts.png"])
        if windows_s:
            plots.plot_sweep(list(sweep.values()), files["window_sweep.png"])
    return 0


def _claim_files(args: argparse.Namespace, has_sweep: bool) -> dict[str, Output]:
    from viinit_ros.evaluation.figures import PLOT

    plots = ["error_against_wait.png", "attempts.png", *["window_sweep.png"] * has_sweep]
    kinds = {"results.md": _TABLES, "results.json": _RECORD, **dict.fromkeys(plots, PLOT)}
    writer = study_writer(args)
    return {
        name: writer.claim(args.output / name, kind, make_folder=True)
        for name, kind in kinds.items()
    }
