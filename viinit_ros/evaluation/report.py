"""The evaluation as Markdown tables and as JSON."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, is_dataclass
from typing import Any

from viinit_ros.evaluation.last_test import TESTS
from viinit_ros.evaluation.metrics import (
    BAD_GRAVITY_DEG,
    BAD_VELOCITY_M_S,
    TRUTH_VELOCITY_SIGMA_M_S,
    WRONG_OVER_PREDICTED,
    WRONG_SPEED_SHARE,
)
from viinit_ros.evaluation.protocol import Outcome, Protocol, Run, Study
from viinit_ros.evaluation.summary import Summary
from viinit_ros.runs.agreement import MAX_CHI_SQUARE, MAX_SPAN_S

# Field of `Errors`: heading and decimals.
QUANTITIES = {
    "velocity_m_s": ("velocity m/s", 3),
    "speed_m_s": ("speed m/s", 3),
    "gravity_deg": ("gravity deg", 2),
    "scale_percent": ("scale %", 1),
    "gyro_bias_rad_s": ("gyro bias rad/s", 4),
    "accel_bias_m_s2": ("accel bias m/s^2", 3),
}
_NEES_BLOCKS = ("velocity", "gravity", "gyro_bias", "accel_bias")
_STANDING = "standing_still"
_MARKUP = re.compile(r"[\\|$*`<\[~&]|(?<![^\W_])_|_(?![^\W_])")  # within a word, `_` is plain


def escaped(text: str) -> str:
    """So that Markdown shows it as it is."""
    return _MARKUP.sub(r"\\\g<0>", text)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [[escaped(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    body = ("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
    return "\n".join([title, "", *body, ""])


def number(value: float, decimals: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{decimals}f}"


def share(count: int, total: int, value: float) -> str:
    return f"{100 * value:.1f}% ({count}/{total})" if total else "-"


def brief_header(keys: Sequence[str]) -> list[str]:
    return ["initialized", "wait s", *(QUANTITIES[key][0] for key in keys), "wrong"]


def brief_cells(row: Summary, keys: Sequence[str]) -> list[str]:
    """Success rate, mean wait, the RMSE of each quantity, and wrong seeds."""
    return [
        share(row.initialized, row.attempts, row.initialized_share),
        number(row.spreads["wait_s"].mean, 2),
        *(number(row.spreads[key].rmse, QUANTITIES[key][1]) for key in keys),
        share(row.wrong, row.initialized - row.unscored, row.wrong_share),
    ]


def describe(study: Study) -> str:
    protocol = study.protocol
    spacing = f"every {protocol.every_s:g} s" if protocol.every_s else "at every image"
    text = f"An attempt {spacing}, given up after {protocol.timeout_s:g} s"
    if not protocol.late_starts:
        text += ", from every start with that much time left"
    if protocol.start_s or protocol.duration_s:
        end = f"{protocol.start_s + protocol.duration_s:g} s" if protocol.duration_s else "the end"
        text += f"; only between {protocol.start_s:g} s and {end}"
    if protocol.max_attempts:
        text += f"; thinned evenly to at most {protocol.max_attempts} a recording"
    if study.not_in_mean:
        text += f". Not in any mean: {escaped(', '.join(study.not_in_mean))}"
    return text + ". A mean weighs its recordings equally; its counts are totals.\n"


def tables(rows: Sequence[Summary]) -> str:
    parts = [_overview(rows)]
    if scored := [row for row in rows if row.agreement is None]:
        parts += _error_tables(scored)
    if len(scored) < len(rows):
        parts.append(_agreement_table(rows))
    parts.append(_last_test_table(rows))
    if causes := [[row.name, row.images, _counts(row.failures)] for row in rows if row.failures]:
        header = ["recording", "images", "causes"]
        parts.append(table("Failed attempts, by last status.", header, causes))
    return "\n".join(parts)


def _overview(rows: Sequence[Summary]) -> str:
    def cells(row: Summary) -> dict[str, str]:
        velocity, gravity = row.spreads["velocity_m_s"], row.spreads["gravity_deg"]
        scored = row.initialized - row.unscored
        return {
            "recording": row.name,
            "images": row.images,
            "initialized": share(row.initialized, row.attempts, row.initialized_share),
            "wait s": number(row.spreads["wait_s"].mean, 2),
            "velocity m/s": number(velocity.rmse, 3),
            "median m/s": number(velocity.median, 3),
            "gravity deg": number(gravity.rmse, 2),
            "median deg": number(gravity.median, 2),
            "gyro bias rad/s": number(row.spreads["gyro_bias_rad_s"].rmse, 4),
            "bad": str(row.bad) if scored else "-",
            "wrong": share(row.wrong, scored, row.wrong_share),
            "unscored": str(row.unscored),
            "failed standing still": str(row.failures.get(_STANDING, 0)),
        }

    return table(
        f"Mean wait, RMSE and medians. A bad seed is off by over {BAD_VELOCITY_M_S:g} m/s or "
        f"{BAD_GRAVITY_DEG:g} deg. It is wrong if that error is also over "
        f"{WRONG_OVER_PREDICTED:g} times its predicted one and, for the velocity, over "
        f"{WRONG_SPEED_SHARE:.0%} of the speed. An unscored one has no truth at its time.",
        list(cells(rows[0])),
        (list(cells(row).values()) for row in rows),
    )


def _error_tables(rows: Sequence[Summary]) -> list[str]:
    columns = {"wait_s": ("wait s", 2), **QUANTITIES}
    errors = table(
        "RMSE / median / 95th percentile.",
        ["recording", "images", *(heading for heading, _ in columns.values())],
        (
            [row.name, row.images, *(_triple(row, key, columns[key][1]) for key in columns)]
            for row in rows
        ),
    )
    biases = ["gyro_bias_rad_s", "accel_bias_m_s2"]
    trust = table(
        "Bias RMSE (and that of answering zero). Median NEES per axis, about 0.8 if honest, "
        f"with {TRUTH_VELOCITY_SIGMA_M_S:g} m/s an axis allowed for the truth's velocity.",
        ["recording", "images", *(QUANTITIES[key][0] for key in biases)]
        + [f"NEES {block.replace('_', ' ')}" for block in _NEES_BLOCKS],
        (
            [row.name, row.images, *(_beside_zero(row, key) for key in biases)]
            + [number(row.spreads[f"{block}_nees"].median, 2) for block in _NEES_BLOCKS]
            for row in rows
        ),
    )
    return [errors, trust]


def _agreement_table(rows: Sequence[Summary]) -> str:
    return table(
        "Without truth: each seed, carried through the IMU to the next that shares no image with "
        f"it, at most {MAX_SPAN_S:g} s later. A pair disagrees if the chi-square of its velocities "
        f"is over {MAX_CHI_SQUARE:g}. The stray is the largest from the seeds' median.",
        ["recording", "disagree", "median difference m/s", "median NEES", "gyro bias stray rad/s"],
        (
            [
                row.name,
                share(a.disagreeing, a.pairs, a.disagreeing / max(a.pairs, 1)),
                number(a.velocity_m_s.median, 3),
                number(a.median_nees, 2),
                number(a.gyro_bias_stray_rad_s, 4),
            ]
            for row in rows
            if (a := row.agreement)
        ),
    )


def _last_test_table(rows: Sequence[Summary]) -> str:
    return table(
        "How often each test was the last to pass, by the status an image before the seed.",
        ["recording", "images", *TESTS, "others"],
        (
            [row.name, row.images, *(str(row.last_tests.get(test, 0)) for test in TESTS)]
            + [_counts({code: n for code, n in row.last_tests.items() if code not in TESTS})]
            for row in rows
        ),
    )


def _counts(by_code: dict[str, int]) -> str:
    return ", ".join(f"{code} {count}" for code, count in by_code.items()) or "-"


def sweep_table(sweep: dict[float, list[Summary]]) -> str:
    keys = ["velocity_m_s", "gravity_deg", "gyro_bias_rad_s", "accel_bias_m_s2"]
    return table(
        "Mean wait and RMSE, by minimum window.",
        ["recording", "images", "min window s", *brief_header(keys)],
        (
            [row.name, row.images, f"{window_s:g}", *brief_cells(row, keys)]
            for rows in zip(*sweep.values(), strict=True)
            for window_s, row in zip(sweep, rows, strict=True)
        ),
    )


def record(
    protocol: Protocol, variants: Sequence[Sequence[Run]], summaries: Sequence[Sequence[Summary]]
) -> Any:
    """Everything, for JSON: one evaluation per set of settings. Unknown figures are null."""
    evaluations = [
        {
            "settings": runs[0].settings,
            "recordings": [
                {"summary": row, "attempts": list(map(_attempt, run.outcomes)), "pairs": run.pairs}
                for row, run in zip(rows, runs, strict=False)
            ],
            "means": rows[len(runs) :],
        }
        for runs, rows in zip(variants, summaries, strict=True)
    ]
    return _plain({"version": 1, "protocol": protocol, "evaluations": evaluations})


def _attempt(outcome: Outcome) -> dict[str, Any]:
    figures = outcome._asdict()
    seed = figures.pop("seed")
    return {
        **figures,
        "wrong": outcome.errors and outcome.errors.is_wrong,
        "time_offset_s": seed and seed.time_offset_s,
    }


def _triple(row: Summary, key: str, decimals: int) -> str:
    spread = row.spreads[key]
    return " / ".join(number(x, decimals) for x in (spread.rmse, spread.median, spread.p95))


def _beside_zero(row: Summary, key: str) -> str:
    ours, zero = (number(row.spreads[k].rmse, QUANTITIES[key][1]) for k in (key, f"zero_{key}"))
    return f"{ours} ({zero})"


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
