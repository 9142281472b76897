"""A table's stamps: their unit, their rate, and whether a spreadsheet has rounded them."""

import math
import re
from contextlib import suppress
from decimal import Decimal

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError

MIN_RATE_HZ, MAX_RATE_HZ = 0.1, 10_000.0
NS_PER_UNIT = {"ns": 1, "s": 10**9, "ms": 10**6, "us": 10**3}

_TYPICAL_RATE_HZ = 60.0  # between a camera's and an IMU's
_DATES_NS = range(10**18, 4 * 10**18)  # the years 2001 to 2096
_FIX = "export the file again, with the stamp column formatted as text"


def parse_stamp(text: str) -> int | Decimal:
    """Exactly: a float would lose the last three digits."""
    text = text.strip()
    if len(text) < 20 and text.isdecimal():
        return int(text)
    if grouped := re.fullmatch(r"\d{1,3}([., '])\d{3}(\1\d{3})+([.,]\d+)?", text):
        text = text.replace(grouped[1], "")
    with suppress(ValueError, ArithmeticError):
        if abs(float(decimal := text.replace(",", "."))) < 1e30:
            return Decimal(decimal)
    raise InputError(f"the stamp {text[:40]!r} is not a number of nanoseconds or seconds")


def to_nanoseconds(
    stamps: list[int | Decimal], declared_unit: str | None, any_order: bool = False
) -> Array:
    """Of the units that give a possible rate: the declared one, or else the one that gives dates.

    Failing both, the one that gives the most usual rate.
    """
    rough = np.array([stamp for stamp in stamps if stamp] or [0], dtype=float)
    steps = np.diff(np.sort(rough) if any_order else rough)
    step = float(np.median(steps[steps > 1e-10])) if (steps > 1e-10).any() else None
    middle = int(np.median(rough))

    def rank(unit: str) -> tuple[bool, bool, bool, float]:
        scale = NS_PER_UNIT[unit]
        rate_hz = 1e9 / (step * scale) if step else _TYPICAL_RATE_HZ
        possible = MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ * 1.01
        unusual = abs(math.log(rate_hz / _TYPICAL_RATE_HZ))
        return not possible, unit != declared_unit, middle * scale not in _DATES_NS, unusual

    largest = np.abs(rough).max()
    fitting = [unit for unit, scale in NS_PER_UNIT.items() if largest * scale < 2**62]
    if not fitting:
        raise InputError(f"a stamp of {largest:g} is too large even for nanoseconds")
    scale = NS_PER_UNIT[min(fitting, key=rank)]
    return np.fromiter((round(stamp * scale) for stamp in stamps), np.int64, len(stamps))


def check_stamps(stamps_ns: Array, is_new_row: Array) -> list[str]:
    """Refuses stamps that cannot be used, and returns warnings about those that can.

    `is_new_row[k]` says that row k + 1 holds other data than row k.
    """
    is_set = stamps_ns != 0  # the initializer names those that are not
    if not is_set.any():
        return []
    stamps_ns, is_new_row = stamps_ns[is_set], is_new_row[is_set[1:]][int(not is_set[0]) :]
    steps_ns = np.diff(stamps_ns)
    grain_ns = 1
    while grain_ns < 10**18 and not (stamps_ns % (10 * grain_ns)).any():
        grain_ns *= 10
    ties = np.count_nonzero((steps_ns == 0) & is_new_row)
    if grain_ns >= 10**5 and ties > 1 + len(steps_ns) / 10:
        raise InputError(
            f"the stamps have been rounded, as a spreadsheet does: {ties} of {len(stamps_ns)} "
            f"rows repeat the stamp before them ({stamps_ns[0]} ns is the first); {_FIX}"
        )
    forward_ns = steps_ns[steps_ns > 0]
    if len(steps_ns) > 10 and len(forward_ns) < len(steps_ns) / 10:
        raise InputError("the stamps do not increase: put the rows in order of time, oldest first")
    if len(forward_ns) < 2:
        return []
    rate_hz = 1e9 / np.quantile(forward_ns, 0.95)  # not the median: bursts are no fault
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ * 1.01:
        raise InputError(
            f"the stamps give a rate of {rate_hz:.3g} Hz, outside the limits of {MIN_RATE_HZ:g} "
            f"to {MAX_RATE_HZ:g} Hz: write them in nanoseconds or in seconds"
        )
    # Stamps on an exact grid end in zeros too, but then every step is a multiple of the period.
    if grain_ns >= 10**4 and stamps_ns[0] > 10**17 and (forward_ns % forward_ns.min()).any():
        return [
            f"the stamps have been rounded to {grain_ns / 1e6:g} ms; if by a spreadsheet, {_FIX}"
        ]
    return []
