"""The evaluation's plots."""

from collections.abc import Sequence

import numpy as np

from viinit_ros.evaluation.figures import literal, new_figure, save, style
from viinit_ros.evaluation.metrics import BAD_GRAVITY_DEG, BAD_VELOCITY_M_S
from viinit_ros.evaluation.protocol import Run
from viinit_ros.evaluation.report import QUANTITIES
from viinit_ros.evaluation.summary import Summary
from viinit_ros.io.writing import Target

_KEYS = ("velocity_m_s", "gravity_deg", "gyro_bias_rad_s", "accel_bias_m_s2")
_BAD = {"velocity_m_s": BAD_VELOCITY_M_S, "gravity_deg": BAD_GRAVITY_DEG}
_MARKERS = "osD"  # the colours repeat after ten recordings


def plot_error_against_wait(runs: Sequence[Run], path: Target) -> None:
    """Every scored seed as a dot."""
    figure = new_figure(12, 7)
    for axes, key in zip(figure.subplots(2, 2).flat, _KEYS, strict=True):
        for i, run in enumerate(runs):
            seeds = [outcome for outcome in run.outcomes if outcome.errors]
            axes.plot(
                [seed.wait_s for seed in seeds],
                [getattr(seed.errors, key) for seed in seeds],
                _MARKERS[i // 10 % 3],
                markersize=3,
                alpha=0.6,
                label=literal(f"{run.case.name} ({run.case.images})"),
            )
        if key in _BAD:
            axes.axhline(_BAD[key], color="0.3", linestyle="--", label="bad beyond this")
        axes.set_yscale("log")
        style(axes, "wait s", f"error of {QUANTITIES[key][0]}")
    figure.axes[1].legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    save(figure, path)


def plot_timelines(runs: Sequence[Run], path: Target) -> None:
    """Each attempt by its start: how long it took, why it failed, and how far off it was."""
    runs = [run for run in runs if run.outcomes]
    codes = sorted({o.code for run in runs for o in run.outcomes if not o.initialized})
    figure = new_figure(14, 0.6 + 2.0 * len(runs))
    for (waits, *others), run in zip(
        figure.subplots(len(runs), 3, squeeze=False), runs, strict=True
    ):
        first_ns = int(run.case.source.image_stamps_ns()[0])
        starts_s = np.array([outcome.start_ns - first_ns for outcome in run.outcomes]) * 1e-9
        waits_s = np.array([outcome.wait_s for outcome in run.outcomes])
        causes = np.array(["" if o.initialized else o.code for o in run.outcomes])
        waits.plot(starts_s[causes == ""], waits_s[causes == ""], ".")
        for i, code in enumerate(codes):
            if (failed := causes == code).any():
                waits.plot(starts_s[failed], waits_s[failed], "x", c=f"C{1 + i % 9}", label=code)
                waits.legend(fontsize=7)
        waits.set_title(literal(f"{run.case.name} ({run.case.images})"), loc="left", fontsize=10)
        waits.set_ylim(0, 1.08 * waits_s.max() + 0.01)
        style(waits, "start s", "wait s")
        for axes, key in zip(others, _BAD, strict=True):
            axes.plot(starts_s, [getattr(o.errors, key, np.nan) for o in run.outcomes], ".")
            axes.axhline(_BAD[key], color="0.3", linestyle="--")
            axes.set(xlim=waits.get_xlim(), ylim=(0, 1.08 * axes.dataLim.ymax))
            style(axes, "start s", QUANTITIES[key][0])
    save(figure, path)


def plot_sweep(sweep: Sequence[Sequence[Summary]], path: Target) -> None:
    """RMSE against mean wait: a line per recording, a point per minimum window."""
    figure = new_figure(12, 7)
    for axes, key in zip(figure.subplots(2, 2).flat, _KEYS, strict=True):
        for i, rows in enumerate(zip(*sweep, strict=True)):
            axes.plot(
                [row.spreads["wait_s"].mean for row in rows],
                [row.spreads[key].rmse for row in rows],
                _MARKERS[i // 10 % 3] + "-",
                markersize=4,
                label=literal(f"{rows[0].name} ({rows[0].images})"),
            )
        axes.set_ylim(bottom=0)
        style(axes, "mean wait s", f"RMSE of {QUANTITIES[key][0]}")
    figure.axes[1].legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    save(figure, path)


def plot_distributions(variants: dict[str, list[Run]], keys: Sequence[str], path: Target) -> None:
    """Box plots of errors or times: a box per variant, and a row per kind of images."""
    kinds = dict.fromkeys(run.case.images for runs in variants.values() for run in runs)
    figure = new_figure(1.5 + 3 * len(keys), (1.2 + 0.3 * len(variants)) * len(kinds))
    grid = figure.subplots(len(kinds), len(keys), squeeze=False, sharey=True)
    for row, kind in zip(grid, kinds, strict=True):
        for axes, key in zip(row, keys, strict=True):
            for position, runs in enumerate(variants.values()):
                seeds = [o for r in runs if r.case.images == kind for o in r.outcomes if o.errors]
                values = [getattr(s.errors if key in QUANTITIES else s, key) for s in seeds]
                if known := [value for value in values if value > 0]:
                    low, lower, median, upper, high = np.percentile(known, [5, 25, 50, 75, 95])
                    axes.hlines([position] * 2, [low, lower], [high, upper], linewidths=[1, 8])
                    axes.plot(median, position, "k|", markersize=14)
            axes.set_xscale("log" if key in QUANTITIES else "linear")
            style(axes, QUANTITIES[key][0] if key in QUANTITIES else key.replace("_", " "), "")
        row[0].set_title(kind, loc="left")
    grid[0, 0].set_yticks(range(len(variants)), list(variants))
    grid[0, 0].set_ylim(len(variants) - 0.5, -0.5)
    figure.suptitle("Median, quartiles, and 5th to 95th percentile of the seeds", fontsize=10)
    save(figure, path)
