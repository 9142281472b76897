"""A survey as a picture. It shows the calibration as given, so that its faults can be seen.

Only where no camera-IMU rotation was given does it take the estimated one.
"""

import textwrap
from dataclasses import replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.signal import welch
from scipy.stats import binned_statistic_2d

from viinit_ros.arrays import Array
from viinit_ros.check.survey import Survey
from viinit_ros.evaluation.figures import literal, new_figure, save, style
from viinit_ros.evaluation.view_pairs import Seen, ViewPair, view_pairs
from viinit_ros.initializer import Initializer
from viinit_ros.io.writing import Target
from viinit_ros.model.calibration import Calibration

# A short span keeps a turn's detail. A long one carries features across the lens.
_TURN_S, _RESIDUAL_S = 0.14, 0.39
_MAX_TURNS, _MAX_RESIDUAL_PAIRS = 700, 300
_CELLS_ACROSS, _MIN_PER_CELL = 16, 5
_SPECTRUM_SAMPLES = 256
_OFFSET_STEPS_S = np.linspace(-0.25, 0.25, 1001)
_MIN_OFFSET_SPAN_MS = 25.0  # to each side, so that a few milliseconds are plain to see


class SurveyPlot:
    """Call `observe` after each processed image, and `save` at the end."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._views: list[Seen] = []

    def observe(self, initializer: Initializer) -> None:
        if view := initializer.view:
            self._views.append(Seen(view.stamp_ns, view.ids, view.pixels))

    @cached_property
    def _turns(self) -> list[ViewPair]:
        return list(view_pairs(self._views, self._calibration.camera, _TURN_S, _MAX_TURNS))

    def rates(self, stamps_ns: Array, gyro: Array) -> tuple[Array, Array, Array]:
        """Times, and the camera's and the gyro's mean rates then, both in the IMU's axes."""
        if not self._turns or len(stamps_ns) < 2:
            return np.empty(0), np.empty((0, 3)), np.empty((0, 3))
        times_s, seen, felt = self._rates_at(stamps_ns, gyro, [self._calibration.time_offset_s])
        return times_s, seen, felt[0]

    def offset_curve(self, stamps_ns: Array, gyro: Array) -> tuple[Array, Array]:
        """Time offsets around the given one, and how far the two rates differ at each, in rad/s."""
        if not self._turns or len(stamps_ns) < 2:
            return np.empty(0), np.empty(0)
        offsets_s = self._calibration.time_offset_s + _OFFSET_STEPS_S
        _, seen, felt = self._rates_at(stamps_ns, gyro, offsets_s)
        misses = (felt - seen)[:, np.isfinite(felt).all((0, 2))]  # the same pairs for every offset
        if not misses.size:
            return np.empty(0), np.empty(0)
        misses -= np.median(misses, axis=1, keepdims=True)  # the gyro's bias
        # Without the worst fifth, where two views mistook a translation for a turn.
        sizes = np.sort(np.linalg.norm(misses, axis=2), axis=1)
        return offsets_s, sizes[:, : max(4 * sizes.shape[1] // 5, 1)].mean(1)

    def _rates_at(
        self, stamps_ns: Array, gyro: Array, offsets_s: ArrayLike
    ) -> tuple[Array, Array, Array]:
        """The gyro's rates are (offsets, pairs, 3), and NaN beyond its data."""
        calibration, origin_ns = self._calibration, self._views[0].stamp_ns
        edges_s = (np.array([pair[:2] for pair in self._turns]) - origin_ns) * 1e-9
        times_s = (stamps_ns - origin_ns) * 1e-9
        angles = cumulative_trapezoid(gyro @ calibration.gyro_matrix.T, times_s, axis=0, initial=0)
        shifted_s = np.add.outer(offsets_s, edges_s)
        turns = [np.diff(np.interp(shifted_s, times_s, axis, np.nan, np.nan)) for axis in angles.T]
        seen = np.array([pair.rate_cam for pair in self._turns]) @ calibration.R_imu_cam.T
        return edges_s.mean(1), seen, np.concatenate(turns, axis=2) / np.diff(edges_s)

    def residual_map_px(self) -> Array:
        """The median in each cell of the image; NaN where too few features were."""
        camera = self._calibration.camera
        shape = (max(round(_CELLS_ACROSS * camera.height / camera.width), 1), _CELLS_ACROSS)
        pairs = list(view_pairs(self._views, camera, _RESIDUAL_S, _MAX_RESIDUAL_PAIRS))
        if not pairs:
            return np.full(shape, np.nan)
        u, v = np.concatenate([pair.pixels for pair in pairs]).T
        residuals = np.concatenate([pair.residuals_px for pair in pairs])
        extent = [(0, camera.height), (0, camera.width)]
        median, count = (
            binned_statistic_2d(v, u, residuals, statistic, shape, extent).statistic
            for statistic in ("median", "count")
        )
        return np.where(count >= _MIN_PER_CELL, median, np.nan)

    def save(self, survey: Survey, title: str, path: Target) -> None:
        if survey.measured and self._calibration.rig.lacks_rotation:
            self._calibration = replace(self._calibration, R_imu_cam=survey.measured.R_imu_cam)
        figure = new_figure(15, 11)
        figure.suptitle(literal(textwrap.fill(title, 170)), x=0.01, ha="left", fontsize=11)
        grid = figure.add_gridspec(5, 3)
        stamps_ns, readings = survey.imu_record.usable()
        times_s, seen, felt = self.rates(stamps_ns, readings[:, :3])
        rows = [figure.add_subplot(grid[row, :2]) for row in range(4)]
        for i, axes in enumerate(rows[:3]):
            axes.plot(times_s, felt[:, i], color="0.25", linewidth=1, label="gyro, with its bias")
            axes.plot(times_s, seen[:, i], ".", color="tab:orange", markersize=3, label="camera")
            style(axes, "", f"IMU {'xyz'[i]} rate, rad/s")
            axes.sharex(rows[3])
        rows[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=2, frameon=False)
        _draw_intervals(rows[3], survey.stamps_ns)
        noise = self._calibration.imu_noise
        for row, (columns, label, declared) in enumerate(
            [
                (readings[:, :3], "rate, rad/s/√Hz", noise.gyro_density),
                (readings[:, 3:], "force, m/s²/√Hz", noise.accel_density),
            ]
        ):
            axes = figure.add_subplot(grid[row, 2])
            _draw_spectrum(axes, columns, survey.imu.rate_hz, declared)
            style(axes, "Hz", label)
        self._draw_residuals(figure.add_subplot(grid[2:4, 2]))
        self._draw_offset(figure.add_subplot(grid[4, :2]), stamps_ns, readings[:, :3])
        save(figure, path)

    def _draw_offset(self, axes: Axes, stamps_ns: Array, gyro: Array) -> None:
        style(axes, "time offset, ms (t_imu = t_cam + offset)", "gyro against camera, rad/s")
        offsets_s, mismatch = self.offset_curve(stamps_ns, gyro)
        if not len(offsets_s):
            return
        offsets_ms, given_ms = offsets_s * 1e3, self._calibration.time_offset_s * 1e3
        best_ms = offsets_ms[mismatch.argmin()]
        # Without a clear valley the lowest point is chance.
        is_clear = np.median(mismatch) > 2.0 * mismatch.min()
        span_ms = max(_MIN_OFFSET_SPAN_MS, 2.0 * abs(best_ms - given_ms)) if is_clear else np.inf
        shown = abs(offsets_ms - given_ms) <= span_ms
        label = None if is_clear else "no offset stands out"
        axes.plot(offsets_ms[shown], mismatch[shown], color="0.25", linewidth=1, label=label)
        axes.axvline(given_ms, color="tab:blue", linestyle="--", label=f"given: {given_ms:.1f} ms")
        if is_clear:
            axes.axvline(best_ms, color="tab:orange", label=f"best match: {best_ms:.1f} ms")
        axes.set_ylim(bottom=0.0)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=2, frameon=False)

    def _draw_residuals(self, axes: Axes) -> None:
        camera, cells = self._calibration.camera, self.residual_map_px()
        # A scale of at least a pixel, so that a good lens does not look alarming.
        top_px = np.nanpercentile([1.0, *cells.flat], 95).clip(1.0)
        image = axes.imshow(cells, extent=(0, camera.width, camera.height, 0), vmin=0, vmax=top_px)
        label = "median epipolar residual, px (white: too few features)"
        axes.figure.colorbar(image, ax=axes, orientation="horizontal", label=label)
        axes.set(xlabel="u, px", ylabel="v, px")


def _draw_intervals(axes: Axes, streams_ns: dict[str, Array]) -> None:
    for name, stamps_ns in streams_ns.items():
        stamps_ns = stamps_ns[stamps_ns != 0]
        times_s = (stamps_ns - stamps_ns[:1]) * 1e-9
        axes.plot(times_s[1:], np.diff(times_s) * 1e3, ".", markersize=2, label=name)
    axes.set_yscale("symlog", linthresh=10)  # a repeated or swapped stamp shows too
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(min(axes.dataLim.ymin, 0.0) * 1.5 - 0.5, max(axes.dataLim.ymax * 1.5, 100.0))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=3, frameon=False, markerscale=3)
    style(axes, "time, s", "sample interval, ms")


def _draw_spectrum(axes: Axes, readings: Array, rate_hz: float, declared: float) -> None:
    if len(readings) > 1 and rate_hz:
        hertz, power = welch(
            readings, rate_hz, nperseg=min(len(readings), _SPECTRUM_SAMPLES), axis=0
        )
        for axis, density in zip("xyz", np.sqrt(power[1:].T / 2), strict=True):  # two-sided
            axes.plot(hertz[1:], density, linewidth=1, label=axis)
    axes.axhline(max(declared, 1e-9), color="0.3", linestyle="--", label="declared noise")
    axes.set_yscale("log")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=4, frameon=False, fontsize=9)
