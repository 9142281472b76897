"""The paper's experiments on the gyro bias from one rotation."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.evaluation import published
from viinit_ros.evaluation.cases import Case
from viinit_ros.evaluation.figures import new_figure, save, style
from viinit_ros.evaluation.gyro_baseline import nonlinear_least_squares
from viinit_ros.evaluation.metrics import covers, truth_at
from viinit_ros.evaluation.parallel import map_attempts
from viinit_ros.evaluation.protocol import Study
from viinit_ros.evaluation.report import number, table
from viinit_ros.evaluation.summary import spread
from viinit_ros.geometry import rotations, two_view
from viinit_ros.imu.buffer import ImuBuffer, ImuSegment
from viinit_ros.imu.gyro_bias import FORMS, integrate_gyro
from viinit_ros.initializer import Initializer, TrackView
from viinit_ros.io.writing import Target
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.settings import Settings
from viinit_ros.runs.attempts import run_attempt
from viinit_ros.window.frames import MIN_FEATURES

SOLVERS = {"nonlinear": nonlinear_least_squares, **FORMS}
# Where a rotation comes from, and the published table that goes beside it. The paper's noise-free
# errors are far below the truth's own, so the first row is the fairer match for them.
_ORIGINS = {
    "gyro": ("the gyro less its true bias", "no noise"),
    "no noise": ("the truth", "no noise"),
    "0.006 deg": ("the truth, with 0.006 deg of noise an axis", "0.006 deg"),
    "0.06 deg": ("the truth, with 0.06 deg of noise an axis", "0.06 deg"),
    "image matches": ("image matches", "image matches"),
}
_NOISE_DEG = {"no noise": 0.0, "0.006 deg": 0.006, "0.06 deg": 0.06}
_IMAGES_APART = (1, 2, 4, 8, 16)
_ANGLE_BINS_DEG = (0, 0.5, 1, 2, 5, 10, 20, 180)


def gyro_bias(study: Study, plot: Target | None) -> str:
    results = _over_starts(_errors_by_noise, study)
    tables = [_bias_table(study, results, level) for level in _ORIGINS]
    if plot:
        figure = new_figure(9, 4)
        axes = figure.subplots()
        for i, name in enumerate(SOLVERS):
            errors_by_level = (
                [a[level][i] for attempts in results for a in attempts if level in a]
                for level in _ORIGINS
            )
            rmse = [spread(errors).rmse for errors in errors_by_level]
            axes.bar(np.arange(len(rmse)) + 0.2 * i - 0.3, rmse, 0.2, label=name, log=True)
        axes.set_xticks(range(len(_ORIGINS)), list(_ORIGINS))
        style(
            axes,
            "the rotation's origin, or noise on the truth",
            "gyro-bias RMSE rad/s",
        )
        axes.set_ylim(bottom=1e-5)  # least squares is exact on the gyro's own rotation
        axes.set_title(f"All recordings ({', '.join(sorted({c.images for c in study.cases}))})")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        save(figure, plot)
    return "\n".join(tables)


def _bias_table(study: Study, results: list[list[dict[str, list[float]]]], level: str) -> str:
    origin, published_level = _ORIGINS[level]

    def cells(figures: Array) -> list[str]:
        return [f"{number(ours, 6)} ({number(theirs, 6)})" for ours, theirs in figures.T]

    rows, for_mean = [], defaultdict(list)
    for case, attempts in zip(study.cases, results, strict=True):
        errors = np.reshape([a[level] for a in attempts if level in a], (-1, len(SOLVERS)))
        theirs = published.GYRO_BIAS[published_level].get(published.sequence_of(case.name))
        ours = [spread(column).rmse for column in errors.T]
        figures = np.array([ours, theirs or [math.nan] * len(SOLVERS)])
        images = case.images if level == "image matches" else "not used"
        rows.append([case.name, images, f"{len(errors)}/{len(attempts)}", *cells(figures)])
        if len(errors) and case.name not in study.not_in_mean:
            for_mean[images].append(figures)
    for images, group in for_mean.items():
        if len(group) > 1:
            rows.append([f"mean of {len(group)}", images, "", *cells(np.mean(group, axis=0))])
    title = f"Gyro-bias RMSE in rad/s (and as published), two images; rotation from {origin}."
    return table(title, ["recording", "images", "pairs", *SOLVERS], rows)


def rotation_size(study: Study, plot: Target | None) -> str:
    counted = [case for case in study.cases if case.name not in study.not_in_mean]
    results = _over_starts(_errors_by_angle, study._replace(cases=counted or study.cases))
    rows = [row for attempts in results for attempt in attempts for row in attempt]
    pairs = np.reshape(rows, (-1, 2 + 2 * len(SOLVERS)))
    apart, angles_deg = pairs[:, 0], pairs[:, 1]
    bins = {
        f"{low:g} to {high:g}": pairs[(angles_deg >= low) & (angles_deg < high), 2:]
        for low, high in zip(_ANGLE_BINS_DEG, _ANGLE_BINS_DEG[1:], strict=False)
    }
    medians = np.array([[spread(column).median for column in rows.T] for rows in bins.values()])
    panels = {
        "rotation from the truth": medians[:, : len(SOLVERS)],
        "rotation from the gyro less its true bias": medians[:, len(SOLVERS) :],
    }
    if plot:
        figure = new_figure(12, 4)
        for axes, (origin, values) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            for name, column, marker in zip(SOLVERS, values.T, "osx+", strict=True):
                axes.plot(list(bins), column, marker + "-", label=name)
            axes.set(title=origin, ylim=(0, None))
            style(axes, "rotation deg", "median gyro-bias error rad/s")
        figure.axes[0].legend()
        save(figure, plot)
    tables = [
        table(
            f"Median gyro-bias error in rad/s, images 1 to {_IMAGES_APART[-1]} apart; {origin}.",
            ["rotation deg", "pairs", *SOLVERS],
            (
                [name, str(len(bins[name])), *(number(value, 6) for value in row)]
                for name, row in zip(bins, values, strict=True)
            ),
        )
        for origin, values in panels.items()
    ]
    share = number(100 * spread(angles_deg[apart == 1] > 2).mean, 0)
    return "\n".join(tables) + (
        f"\n{share}% of consecutive images are over 2 deg apart (published: "
        f"{published.SHARE_OF_PAIRS_OVER_2_DEG:.0%}). The paper gives these errors only as a plot, "
        "and finds the closed forms accurate up to 1.5 or 2 deg.\n"
    )


def _over_starts(function: Callable[[Case, int], Any], study: Study) -> list[list[Any]]:
    functions = [partial(function, case) for case in study.cases]
    return map_attempts(list(zip(functions, study.starts_ns(), strict=True)), study.workers)


def _errors_by_noise(case: Case, start_ns: int) -> dict[str, list[float]]:
    """Each solver's error for each kind of rotation that this start allows."""
    errors = {}
    for _, segment, R_true, true_bias in _intervals(case, start_ns, (1,)):
        errors["gyro"] = _errors(segment, integrate_gyro(segment, true_bias), true_bias)
        noise = np.random.default_rng(abs(start_ns)).normal(size=3)
        for level, sigma_deg in _NOISE_DEG.items():
            R_noisy = R_true @ rotations.exp(math.radians(sigma_deg) * noise)
            errors[level] = _errors(segment, R_noisy, true_bias)
        if (R_seen := _seen_rotation(case, start_ns, segment)) is not None:
            errors["image matches"] = _errors(segment, R_seen, true_bias)
    return errors


def _errors_by_angle(case: Case, start_ns: int) -> list[list[float]]:
    """Per pair: images apart, angle, each solver's error, and that of its approximation alone."""
    return [
        [apart, math.degrees(np.linalg.norm(rotations.log(R_true)))]
        + _errors(segment, R_true, true_bias)
        + _errors(segment, integrate_gyro(segment, true_bias), true_bias)
        for apart, segment, R_true, true_bias in _intervals(case, start_ns, _IMAGES_APART)
    ]


def _errors(segment: ImuSegment, R_start_end: Array, true_bias: Array) -> list[float]:
    estimates = np.array([solve(segment, R_start_end) for solve in SOLVERS.values()])
    return np.linalg.norm(estimates - true_bias, axis=1).tolist()


def _intervals(
    case: Case, start_ns: int, images_apart: Sequence[int]
) -> list[tuple[int, ImuSegment, Array, Array]]:
    """From this image to later ones: the IMU data, the true rotation and the true gyro bias."""
    stamps_ns = np.unique(case.source.image_stamps_ns())
    offset_ns = round(case.calibration.time_offset_s * 1e9)
    stamps_ns = (stamps_ns[stamps_ns >= start_ns][: max(images_apart) + 1] + offset_ns).tolist()
    imu = ImuBuffer()
    samples = (s for s in case.source.samples(start_ns) if isinstance(s, ImuSample))
    for sample in takewhile(lambda s: s.stamp_ns < stamps_ns[-1] + 50_000_000, samples):
        if np.isfinite(row := (*sample.gyro, *sample.accel)).all():
            imu.add(sample.stamp_ns, row)
    known = {
        index: truth_at(case.required_truth(), stamp_ns)
        for index, stamp_ns in enumerate(stamps_ns)
        if index in (0, *images_apart)
        if len(imu) and imu.stamps_ns[0] <= stamp_ns <= imu.stamps_ns[-1]
        if covers(case.required_truth(), stamp_ns)
    }
    if 0 not in known or np.isnan(known[0].gyro_bias).any():
        return []
    R_start_world, true_bias = known[0].R_world_imu.T, known[0].gyro_bias
    return [
        (
            k,
            imu.segment(stamps_ns[0], stamps_ns[k]),
            R_start_world @ known[k].R_world_imu,
            true_bias,
        )
        for k in images_apart
        if k in known
    ]


def _seen_rotation(case: Case, start_ns: int, segment: ImuSegment) -> Array | None:
    """The IMU's rotation over the first two images, from the initializer's own tracks."""
    views: list[TrackView] = []

    def observe(initializer: Initializer) -> None:
        if initializer.view:
            views.append(initializer.view)

    timeout_s = 1.5 * segment.times_s[-1]
    run_attempt(case.source, case.calibration, Settings(), start_ns, timeout_s, observe)
    if len(views) < 2 or views[0].stamp_ns != start_ns:
        return None
    _, *rows = np.intersect1d(views[0].ids, views[1].ids, return_indices=True)
    if len(rows[0]) < MIN_FEATURES:
        return None
    camera, R_imu_cam = case.calibration.camera, case.calibration.R_imu_cam
    first, second = (R_imu_cam @ camera.unproject(views[i].pixels[rows[i]]).T for i in (0, 1))
    guess_sigma_rad = Settings().gyro_bias_prior_sigma * segment.times_s[-1]
    return two_view.estimate_rotation(first, second, integrate_gyro(segment), guess_sigma_rad).R_0_1
