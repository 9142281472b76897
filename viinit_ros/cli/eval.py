"""Score independent attempts against ground truth, or without it against each other."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from viinit_ros.cli.evaluation_options import add_evaluation_options, study_from
from viinit_ros.cli.options import add_settings_options, seconds, settings_from
from viinit_ros.errors import InputError
from viinit_ros.evaluation import report
from viinit_ros.evaluation.protocol import evaluate
from viinit_ros.evaluation.summary import summarize_runs
from viinit_ros.io.files import naming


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
    study = study_from(args, settings.stereo)
    if args.output:
        with naming(args.output):
            args.output.mkdir(parents=True, exist_ok=True)

    runs = evaluate(study, variants)
    summaries = [summarize_runs(variant, args.not_in_mean) for variant in runs]
    sweep = dict(sorted(zip((v.min_window_s for v in variants), summaries, strict=True)))
    text = f"Method `{settings.method}`. {report.describe(study)}\n"
    text += report.tables(summaries[0]) + ("\n" + report.sweep_table(sweep) if windows_s else "")
    record = json.dumps(report.record(study.protocol, runs, summaries), allow_nan=False) + "\n"
    print(record if args.json else text, end="")

    if args.output:
        from viinit_ros.evaluation import plots

        with naming(args.output):
            (args.output / "results.md").write_text(text, encoding="utf-8")
            (args.output / "results.json").write_text(record, encoding="utf-8")
        plots.plot_error_against_wait(runs[0], args.output / "error_against_wait.png")
        plots.plot_timelines(runs[0], args.output / "attempts.png")
        if windows_s:
            plots.plot_sweep(list(sweep.values()), args.output / "window_sweep.png")
    return 0
