"""The paper's experiments on the whole state."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import product

import numpy as np

from viinit_ros.evaluation import published
from viinit_ros.evaluation.plots import plot_distributions
from viinit_ros.evaluation.protocol import Run, Study, evaluate
from viinit_ros.evaluation.report import (
    QUANTITIES,
    brief_cells,
    brief_header,
    describe,
    number,
    share,
    table,
)
from viinit_ros.evaluation.summary import Summary, means_by_images, summarize_runs
from viinit_ros.io.writing import Target
from viinit_ros.model.settings import METHODS, Settings

# In the order of the paper's table.
_KEYS = ("velocity_m_s", "gravity_deg", "accel_bias_m_s2", "gyro_bias_rad_s")
_FIXED_WINDOW_FRAMES = 25
_PARALLAX_GRID_PX, _DELTA_RHO_GRID = (2.0, 8.0, 24.0), (0.5, 0.1, 0.01)
_PUBLISHED_MEAN = tuple(np.mean(list(published.FULL_STATE.values()), axis=0))
_RANGES = {setting.name: setting.metadata.get("range", ()) for setting in fields(Settings)}


def triggers(study: Study, plot: Target | None) -> str:
    gates = ("max_delta_rho", "max_velocity_error_m_s", "max_tilt_error_deg")
    both_stages = Settings(min_window_s=0.0)  # so that the trigger alone decides
    without_stage_2 = replace(both_stages, **{name: _RANGES[name][1] for name in gates})
    period_s = float(np.median(np.diff(study.cases[0].source.image_stamps_ns()))) * 1e-9
    window_s = (_FIXED_WINDOW_FRAMES - 0.25) * period_s
    policies = {
        f"{_FIXED_WINDOW_FRAMES} frames": replace(
            without_stage_2,
            min_window_s=window_s,
            max_window_s=max(window_s, without_stage_2.max_window_s),
            min_parallax_px=_RANGES["min_parallax_px"][0],
        ),
        "stage 1": without_stage_2,
        "stage 2": both_stages,
    }
    variants: dict[tuple[str, ...], Settings] = {
        (method, name): replace(settings, method=method)
        for method in ("paper", "refined")
        for name, settings in policies.items()
    }
    return _compare(study, ["method", "trigger"], variants, plot) + (
        "\nThe first two triggers have the widest limits on delta rho and on the predicted errors. "
        "They still wait for a second solve, and `refined` still refuses a window with no scale "
        "or with residuals that do not fit. The paper gives this comparison only as a plot, in "
        "which the errors fall from each trigger to the next.\n"
    )


def thresholds(study: Study, plot: Target | None) -> str:
    variants: dict[tuple[str, ...], Settings] = {
        (f"{px:g} px", f"{rho:g}"): Settings(method="paper", min_parallax_px=px, max_delta_rho=rho)
        for px, rho in product(_PARALLAX_GRID_PX, _DELTA_RHO_GRID)
    }
    theirs = ", ".join(
        f"{QUANTITIES[key][0]} {cell}"
        for key, cell in zip(_KEYS, _published_cells(_PUBLISHED_MEAN), strict=True)
    )
    return _compare(study, ["parallax", "delta rho"], variants, plot) + (
        f"\nAll with the method `paper`. The paper states neither threshold, and reports {theirs}, "
        f"at a window of {published.WINDOW_MEAN_S} s.\n"
    )


def sequences(study: Study, plot: Target | None) -> str:
    runs = _by_method(study)
    keys = [*_KEYS, "speed_m_s"]
    rows = []
    for same in _per_recording(study, runs):
        for method, row in zip(METHODS, same, strict=True):
            rows.append([row.name, row.images, method, *brief_cells(row, keys)])
        rows.append([same[0].name, "", "zero biases", "-", "-", *_zero_cells(same[0]), "-", "-"])
        if figures := published.FULL_STATE.get(published.sequence_of(same[0].name)):
            rows.append(_published_row(same[0].name, figures))
    rows.append(_published_row("all of EuRoC", _PUBLISHED_MEAN))
    if plot:
        _plot(study, METHODS, runs, _KEYS, plot)
    title = f"{describe(study)}\nMean wait and RMSE. Published figures are over whole sequences."
    return table(title, ["recording", "images", "method", *brief_header(keys)], rows)


def windows(study: Study, plot: Target | None) -> str:
    runs = _by_method(study)
    rows = [
        [row.name, row.images, method, share(row.initialized, row.attempts, row.initialized_share)]
        + [_mean_and_std(row, key) for key in ("window_s", "wait_s")]
        + [share(row.wrong, row.initialized - row.unscored, row.wrong_share)]
        for same in _per_recording(study, runs)
        for method, row in zip(METHODS, same, strict=True)
    ]
    theirs = f"{published.WINDOW_MEAN_S} +- {published.WINDOW_STD_S}"
    rows.append(["all of EuRoC", "recorded", "published", "-", theirs, "-", "-"])
    if plot:
        _plot(study, METHODS, runs, ("window_s", "wait_s"), plot)
    return table(
        f"{describe(study)}\nMean and standard deviation. A window that slid is the shorter.",
        ["recording", "images", "method", "initialized", "window s", "wait s", "wrong"],
        rows,
    )


def _by_method(study: Study) -> list[list[Run]]:
    return evaluate(study, [Settings(method=method) for method in METHODS])


def _compare(
    study: Study,
    headings: Sequence[str],
    variants: dict[tuple[str, ...], Settings],
    plot: Target | None,
) -> str:
    """A row per variant and kind of images."""
    runs = evaluate(study, list(variants.values()))
    means = [means_by_images(variant, study.not_in_mean) for variant in runs]
    if plot:
        _plot(study, [", ".join(labels) for labels in variants], runs, _KEYS, plot)
    return table(
        f"{describe(study)}\nMean wait and RMSE.",
        ["recording", "images", *headings, *brief_header(_KEYS)],
        (
            [row.name, row.images, *labels, *brief_cells(row, _KEYS)]
            for same in zip(*means, strict=True)
            for labels, row in zip(variants, same, strict=True)
        ),
    )


def _per_recording(study: Study, runs: list[list[Run]]) -> list[tuple[Summary, ...]]:
    """For each recording and mean that has attempts, its summary under each variant."""
    summaries = (summarize_runs(variant, study.not_in_mean) for variant in runs)
    return [same for same in zip(*summaries, strict=True) if same[0].attempts]


def _plot(
    study: Study, labels: Sequence[str], runs: list[list[Run]], keys: Sequence[str], path: Target
) -> None:
    counted = [[r for r in rs if r.case.name not in study.not_in_mean] or rs for rs in runs]
    plot_distributions(dict(zip(labels, counted, strict=True)), keys, path)


def _published_cells(figures: Sequence[float]) -> list[str]:
    return list(map(number, figures, (2, 2, 3, 3)))


def _published_row(name: str, figures: Sequence[float]) -> list[str]:
    return [name, "recorded", "published", "-", "-", *_published_cells(figures), "-", "-"]


def _zero_cells(row: Summary) -> list[str]:
    zeros = (row.spreads.get(f"zero_{key}") for key in _KEYS)
    return [
        number(zero.rmse if zero else math.nan, QUANTITIES[key][1])
        for key, zero in zip(_KEYS, zeros, strict=True)
    ]


def _mean_and_std(row: Summary, key: str) -> str:
    spread = row.spreads[key]
    return f"{spread.mean:.2f} +- {spread.std:.2f}" if row.initialized else "-"
