"""One attempt as a picture: the tracks, and each test's figure against its threshold."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, NullFormatter

from viinit_ros.arrays import Array
from viinit_ros.evaluation.figures import literal, new_figure, save, style
from viinit_ros.initializer import Initializer, TrackView
from viinit_ros.io.writing import Target
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Stage, Status
from viinit_ros.solve.bounds import Bounds

# A moment is the first status in one of these stages, after one that was in none of them.
_MOMENTS = {
    "gyro bias": set(Stage) - {Stage.WAITING_FOR_DATA},
    "stage 1 passed": {Stage.FULL_TEST, Stage.INITIALIZED},
    "stage 2 passed": {Stage.INITIALIZED},
}
_STATIC_MOMENTS = {"static seed": {Stage.INITIALIZED}}
_COLORS = ("tab:purple", "tab:orange", "tab:green")
# Field of `Status`, the setting that is its threshold, the label, and whether it must exceed it.
_PANELS = (
    ("parallax_px", "min_parallax_px", "parallax\npx", True),
    ("delta_rho", "max_delta_rho", "$\\Delta\\rho$", False),
    ("velocity_error_m_s", "max_velocity_error_m_s", "predicted\nvelocity error\nm/s", False),
    ("tilt_error_deg", "max_tilt_error_deg", "predicted\ntilt error\ndeg", False),
)


class AttemptPlot:
    """Call `observe` after each processed image, and `save` at the end."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stamps_ns: list[int] = []
        self._statuses: list[Status] = []
        self._view: TrackView | None = None
        self._seed: Seed | None = None

    def observe(self, initializer: Initializer) -> None:
        if view := initializer.view:
            if self._stamps_ns and view.stamp_ns < self._stamps_ns[-1]:  # time jumped back
                self._stamps_ns, self._statuses = [], []
            self._stamps_ns.append(view.stamp_ns)
            self._statuses.append(initializer.status)
            self._view, self._seed = view, initializer.seed

    def moments_s(self) -> dict[str, list[float]]:
        """When each stage was passed, from the first image; again, if it had to be."""
        moments = _STATIC_MOMENTS if self._seed and self._seed.is_static else _MOMENTS
        times_s = self._times_s()
        return {
            name: times_s[np.diff([0, *(s.stage in stages for s in self._statuses)]) > 0].tolist()
            for name, stages in moments.items()
        }

    def save(self, path: Target) -> None:
        figure = new_figure(13, 5.4)
        grid = figure.add_gridspec(len(_PANELS), 2, width_ratios=(1.45, 1))
        self._draw_tracks(figure.add_subplot(grid[:, 0]))
        first = figure.add_subplot(grid[0, 1])
        others = [figure.add_subplot(grid[row, 1], sharex=first) for row in range(1, len(_PANELS))]
        for axes, panel in zip([first, *others], _PANELS, strict=True):
            self._draw_test(axes, *panel)
            axes.tick_params(labelbottom=axes is others[-1])
        others[-1].set_xlabel("time since the first image, s")
        first.set_xlim(0, 1.04 * max([0.1, *self._times_s()]))
        first.legend(
            loc="lower center", bbox_to_anchor=(0.45, 1), ncol=4, frameon=False, fontsize=9
        )
        save(figure, path)

    def _times_s(self) -> Array:
        return np.array([(stamp_ns - self._stamps_ns[0]) * 1e-9 for stamp_ns in self._stamps_ns])

    def _draw_tracks(self, axes: Axes) -> None:
        axes.set_title(literal(textwrap.fill(self._verdict(), 88)), loc="left", fontsize=11)
        axes.set(xticks=[], yticks=[], facecolor="0.15", aspect="equal")
        if (view := self._view) is None:
            return
        if view.image is None:
            axes.invert_yaxis()
        else:
            axes.imshow(view.image, cmap="gray", vmin=0, vmax=320)  # dimmed, for the tracks' sake
            axes.autoscale(False)
        lines = list(np.stack([view.start_pixels, view.pixels], axis=1))
        axes.add_collection(LineCollection(lines, colors="gold", linewidths=1.1))
        axes.plot(*view.pixels.T, "o", color="cyan", markersize=3.5, markeredgewidth=0)
        label = f"{len(view.ids)} features, each joined to where its track began"
        if view.matches is not None:
            axes.add_collection(
                LineCollection(list(view.matches), colors="magenta", linewidths=1.1)
            )
            label += f"\nIn magenta, the disparities of {len(view.matches)} stereo matches"
        axes.set_xlabel(label)

    def _verdict(self) -> str:
        if seed := self._seed:
            kind = "Static seed" if seed.is_static else "Seed"
            time_s = (seed.stamp_ns - self._stamps_ns[0]) * 1e-9
            speed = np.linalg.norm(seed.velocity)
            return f"{kind} after {time_s:.2f} s, at a speed of {speed:.2f} m/s ({seed.method})"
        reason = self._statuses[-1].reason if self._statuses else "No image was processed."
        return f"No seed. {reason}"

    def _draw_test(self, axes: Axes, name: str, setting: str, label: str, exceeds: bool) -> None:
        values = np.array([getattr(status, name) for status in self._statuses], float)
        values[~(np.isfinite(values) & (values > 0))] = np.nan
        limit = getattr(self._settings, setting)
        # Default bounds grow with the window, so those of the end are drawn.
        bounds = Bounds.of(self._settings, self._statuses[-1].window_s if self._statuses else 0.0)
        if name == "velocity_error_m_s":  # only a seed tells the speed
            speed = float(np.linalg.norm(self._seed.velocity)) if self._seed else 0.0
            limit = max(bounds.velocity_m_s, bounds.velocity_share * speed)
        elif name == "tilt_error_deg":
            limit = bounds.tilt_deg
        low, high = np.nanmin([limit, *values]) / 2.2, np.nanmax([limit, *values]) * 2.2
        axes.set(yscale="log", ylim=(low, high))
        if self._settings.method != "paper" or "error" not in name:  # it has no bounds on those
            passing = (limit, high if exceeds else low)
            axes.axhspan(*passing, color="tab:green", alpha=0.12, linewidth=0, label="passes")
            axes.axhline(limit, color="0.3", linestyle="--", linewidth=1)
        axes.plot(self._times_s(), values, ".-")
        for (moment, times_s), color in zip(self.moments_s().items(), _COLORS, strict=False):
            if times_s:
                axes.vlines(times_s, low, high, color=color, linewidth=1.5, label=moment)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
        style(axes, "", label)
