"""The picture of `viinit watch`."""

import textwrap
from collections.abc import Sequence

import numpy as np

from viinit_ros.evaluation import figures
from viinit_ros.io.writing import Target
from viinit_ros.model.seed import predicted_errors
from viinit_ros.watch.trajectory import Trajectory
from viinit_ros.watch.verdict import Comparison, Verdict

_LOOKS = {
    Verdict.AGREES: ("tab:green", "o"),
    Verdict.UNKNOWN: ("tab:gray", "s"),
    Verdict.DIVERGED: ("tab:red", "X"),
}
_SPEED_STEP_NS = 10**8


def save_plot(
    comparisons: Sequence[Comparison],
    trajectory: Trajectory,
    span_ns: tuple[int, int],
    title: str,
    path: Target,
) -> None:
    figure = figures.new_figure(9.0, 7.0)
    figure.suptitle(figures.literal(textwrap.fill(title, 110)), fontsize=10)
    speed, velocity, tilt = panels = figure.subplots(3, sharex=True)
    times_s = np.array([(one.stamp_ns - span_ns[0]) * 1e-9 for one in comparisons])
    end_s = max((span_ns[1] - span_ns[0]) * 1e-9, 0.1)

    rows = np.unique(trajectory.stamps_ns // _SPEED_STEP_NS, return_index=True)[1]
    poses_s = (trajectory.stamps_ns[rows] - span_ns[0]) * 1e-9
    ways = np.diff(trajectory.values[rows, :3].clip(-1e12, 1e12), axis=0)
    speeds = np.linalg.norm(ways, axis=1) / np.diff(poses_s)
    speed.plot(poses_s[1:], speeds, color="tab:blue", linewidth=1.0, label="estimator")
    seeds = [(at_s, one.seed) for at_s, one in zip(times_s, comparisons, strict=True) if one.seed]
    seed_speeds = [np.linalg.norm(seed.velocity) for _, seed in seeds]
    errors = [predicted_errors(seed.gravity, seed.covariance)[0] for _, seed in seeds]
    speed.errorbar([at_s for at_s, _ in seeds], seed_speeds, errors, fmt="k.", label="seeds")
    # A loop closure's spike, or a runaway, would flatten all else.
    speed.set_ylim(0.0, 2.5 * max([*seed_speeds, 0.2]) if seeds else None)

    for verdict, (colour, marker) in _LOOKS.items():
        chosen = np.array([one.verdict is verdict for one in comparisons], bool)
        for axes, name in ((velocity, "velocity_difference_m_s"), (tilt, "tilt_difference_deg")):
            values = np.array([getattr(one, name) for one in comparisons])[chosen]
            axes.plot(times_s[chosen], values, marker, color=colour, label=verdict.value)
        stretches = np.c_[times_s, np.diff(times_s, append=end_s)][chosen]
        for axes in panels:
            across = axes.get_xaxis_transform()
            axes.broken_barh(stretches, (0, 1), facecolor=colour, alpha=0.12, transform=across)

    figures.style(speed, "", "speed (m/s)")
    figures.style(velocity, "", "velocity difference (m/s)")
    figures.style(tilt, "time since the first image (s)", "tilt difference (deg)")
    speed.set_xlim(0.0, end_s)
    for axes in (velocity, tilt):
        axes.set_ylim(bottom=0.0)
    for axes in (speed, velocity):
        axes.legend(loc="upper left", fontsize=8)
    figures.save(figure, path)
