"""The report as a picture: errors over the image, each value's change, and the motion."""

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import binned_statistic_2d

from viinit_ros.arrays import Array
from viinit_ros.calibrate.held_out import Residuals
from viinit_ros.calibrate.inertial import local_motion
from viinit_ros.calibrate.report import rows
from viinit_ros.calibrate.whole import Lesson
from viinit_ros.evaluation.figures import new_figure, save, style
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.writing import Target

_CELLS_ACROSS, _MIN_PER_CELL = 12, 5
_WIDEST_SIGMAS = 300.0


def save_plot(lesson: Lesson, path: Target) -> None:
    figure = new_figure(13.0, 7.5)
    layout = [["before", "after", "changes"], ["turns", "tilts", "changes"]]
    axes = figure.subplot_mosaic(layout, gridspec_kw={"width_ratios": (1.0, 1.0, 1.3)})  # type: ignore[arg-type]
    check, camera = lesson.held_out, lesson.calibration.camera
    for name, residuals in (("before", check.before), ("after", check.after)):
        # Each has its own scale, or what is left could not be seen.
        cells = _error_map(residuals, camera)
        top_px = float(np.percentile(np.append(cells[np.isfinite(cells)], 0.1), 95))
        extent = (0, camera.width, camera.height, 0)
        image = axes[name].imshow(cells, extent=extent, vmin=0.0, vmax=top_px, cmap="viridis")
        axes[name].set_title(f"Held-out error {name}: {residuals.median_px:.2f} px")
        figure.colorbar(image, ax=axes[name], location="bottom", label="median track error, px")
    _draw_changes(axes["changes"], lesson)
    _draw_motion(axes["turns"], axes["tilts"], lesson)
    figure.suptitle(f"viinit calibrate, from {lesson.used_s:.1f} s of {lesson.recorded_s:.1f} s")
    save(figure, path)


def _error_map(residuals: Residuals, camera: Camera) -> Array:
    """The median in each cell of the image; NaN where too few features were."""
    shape = (max(round(_CELLS_ACROSS * camera.height / camera.width), 1), _CELLS_ACROSS)
    if not len(residuals.pixels):
        return np.full(shape, np.nan)
    (u, v), extent = residuals.pixels.T, [(0, camera.height), (0, camera.width)]
    median, count = (
        binned_statistic_2d(v, u, np.hypot(*residuals.errors_px.T), kind, shape, extent).statistic
        for kind in ("median", "count")
    )
    return np.where(count >= _MIN_PER_CELL, median, np.nan)


def _draw_changes(axes: Axes, lesson: Lesson) -> None:
    table = list(rows(lesson))
    for place, row in enumerate(table):
        shares = np.clip(row.changes / row.sigma, -_WIDEST_SIGMAS, _WIDEST_SIGMAS)
        axes.scatter(shares, [place] * len(shares), c=np.where(row.seen, "C0", "grey"))
    labels = [
        f"{row.name}{f' ({row.note})' * bool(row.note)}\n"
        f"{row.largest_change:+.{row.digits}f} ± {row.sigma:.{row.digits}f} {row.unit}"
        for row in table
    ]
    axes.axvspan(-2.0, 2.0, color="C0", alpha=0.12)
    axes.set_xscale("symlog", linthresh=2.0)
    axes.set_xticks([-100, -10, -2, 0, 2, 10, 100], ["-100", "-10", "-2", "0", "2", "10", "100"])
    axes.set_yticks(range(len(table)), labels, fontsize=8)
    limit = 1.3 * _WIDEST_SIGMAS
    axes.set(
        title="Changes, a dot for each axis", xlim=(-limit, limit), ylim=(len(table) - 0.5, -0.5)
    )
    style(axes, "in sigmas of the result", "")


def _draw_motion(turns: Axes, tilts: Axes, lesson: Lesson) -> None:
    fit = lesson.fit
    R_imu_cam = fit.estimate.calibration.R_imu_cam
    rates = np.vstack([local_motion(s, fit.estimate).rate for s in fit.stretches]) @ R_imu_cam
    edges = np.linspace(-1.0, 1.0, 32) * np.degrees(np.percentile(abs(rates), 99.5))
    for rate, name in zip(np.degrees(rates.T), ("tilt", "pan", "roll"), strict=True):
        turns.hist(rate, edges, histtype="step", label=f"{name}, {rate.std():.0f}°/s RMS")
    turns.legend(fontsize=8)
    turns.set_title("Turns of the camera")
    style(turns, "°/s", "images")
    x, y, z = (np.vstack([s.R_world_imu[:, 2] for s in fit.stretches]) @ R_imu_cam).T
    tilts.plot(
        np.degrees(np.arctan2(x, -y)), np.degrees(np.arcsin(z.clip(-1, 1))), ".", markersize=3
    )
    tilts.set(title="Attitudes of the camera", xlim=(-180, 180), ylim=(-90, 90))
    style(tilts, "rolled, °", "looking up, °")
