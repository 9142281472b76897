"""The evaluation as Markdown tables and as JSON."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, is_dataclass
from typing import Any

from viinit_ros.evaluation.metrics import (
    TRUTH_VELOCITY_SIGMA_M_S,
    WRONG_GRAVITY_DEG,
    WRONG_VELOCITY_M_S,
)
from viinit_ros.evaluation.protocol import Protocol, Run, Study
from viinit_ros.evaluation.summary import Summary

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


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, *rows]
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
    text = f"An attempt every {protocol.every_s:g} s, given up after {protocol.timeout_s:g} s"
    if not protocol.late_starts:
        text += ", from every start with that much time left"
    if protocol.max_attempts:
        text += f"; thinned evenly to at most {protocol.max_attempts} a recording"
    if study.not_in_mean:
        text += f". Not in any mean: {', '.join(study.not_in_mean)}"
    return text + ". A mean weighs its recordings equally; its counts are totals.\n"


def tables(rows: Sequence[Summary]) -> str:
    keys = ["velocity_m_s", "gravity_deg", "gyro_bias_rad_s"]
    overview = table(
        f"Mean wait and RMSE. A wrong seed is off by over {WRONG_VELOCITY_M_S:g} m/s or "
        f"{WRONG_GRAVITY_DEG:g} deg; an unscored one has no truth at its time.",
        ["recording", "images", *brief_header(keys), "unscored", "failed standing still"],
        (
            [row.name, row.images, *brief_cells(row, keys)]
            + [str(row.unscored), str(row.failures.get(_STANDING, 0))]
            for row in rows
        ),
    )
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
    causes = [
        [row.name, row.images, ", ".join(f"{code} {n}" for code, n in row.failures.items())]
        for row in rows
        if row.failures
    ]
    failed = table("Failed attempts, by last status.", ["recording", "images", "causes"], causes)
    return "\n".join([overview, errors, trust, *([failed] if causes else [])])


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
                {"summary": row, "attempts": run.outcomes}
                for row, run in zip(rows, runs, strict=False)
            ],
            "means": rows[len(runs) :],
        }
        for runs, rows in zip(variants, summaries, strict=True)
    ]
    return _plain({"version": 1, "protocol": protocol, "evaluations": evaluations})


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
