"""Stamped tables, as loggers and spreadsheets save them."""

import csv
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from viinit_ros.core.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.files import PLAIN_CHARACTERS, naming, open_text
from viinit_ros.io.stamps import check_stamps, parse_stamp, to_nanoseconds

MAX_BYTES = 2 * 1024**3
MAX_LINE_CHARACTERS = 10_000
MAX_TITLE_LINES = 100

_STAMP_NAME = r"(time_?)?stamp.*|time.*|ts?"
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)


class Table(NamedTuple):
    stamps_ns: Array
    values: Array  # a row for each stamp, in the file's order
    warnings: list[str]


class _Layout(NamedTuple):
    first_line: int
    delimiter: str
    columns: Sequence[int]  # of the stamp, then of the values
    width: int
    unit: str | None = None


def read_table(path: Path, names: Sequence[str], required: int, as_text: bool = False) -> Table:
    """The stamps, and the columns whose headings match `names`, or else the next in order.

    Columns after the first `required` are read as far as the file has them.
    """
    with naming(path), open_text(path, MAX_BYTES) as file:
        lines = _lines(file)
        head = list(islice(lines, MAX_TITLE_LINES))
        layout = _find_layout(head, names, required)
        stamps, numbers, texts, warnings = [], array("d"), [], []
        for line_number, cells in _rows(chain(head, lines), layout):
            stamp, *values = cells
            try:
                stamps.append(parse_stamp(stamp.strip().replace(",", ".")))
            except (ValueError, ArithmeticError):
                raise InputError(
                    f"line {line_number}: the stamp {stamp[:40]!r} is not a number "
                    "of nanoseconds or seconds"
                ) from None
            if as_text:
                texts += [value.strip() for value in values]
            else:
                numbers.extend(_numbers(values, line_number))
        if not stamps:
            raise InputError("the file has a header but no rows")
        table = np.array(texts, dtype=object) if as_text else np.frombuffer(numbers)
        table = table.reshape(len(stamps), -1)
        stamps_ns = to_nanoseconds(stamps, layout.unit)
        warnings = check_stamps(stamps_ns, (table[1:] != table[:-1]).any(axis=1))
    return Table(stamps_ns, table, [f"{path}: {warning}" for warning in warnings])


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(MAX_LINE_CHARACTERS + 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(f"a line is over {MAX_LINE_CHARACTERS} characters: this is no table")
        yield (line if line.isascii() else line.translate(PLAIN_CHARACTERS)).strip(" \n\0\x1a")


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        return next(
            csv.reader([line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True)
        )
    return line.split() if delimiter == " " else line.split(delimiter)


def _find_layout(head: list[str], names: Sequence[str], required: int) -> _Layout:
    for index, line in enumerate(head):
        for delimiter in ";\t,| ":
            cells = [cell.strip() for cell in _split(line.lstrip("# "), delimiter)]
            width = len(cells) - _trailing_blanks(cells)
            if width <= required:
                continue
            headings = [re.sub(r"^[#%\s]+|\s*[\[(].*", "", cell).lower() for cell in cells]
            columns = _named_columns([re.sub(r"[ .-]", "_", h) for h in headings], names)
            if len(columns) > required and delimiter != " " or len(columns) == width:
                unit = re.search(r"[\[(_ ]([mun]?s)\b", cells[columns[0]].lower())
                return _Layout(index + 1, delimiter, columns, width, unit[1] if unit else None)
            is_prose = delimiter == " " and width > len(names) + 1
            if not line.startswith("#") and _NUMBER.fullmatch(cells[0]) and not is_prose:
                return _Layout(index, delimiter, range(min(width, len(names) + 1)), width)
    raise InputError(
        f"no row with a stamp and {required} more column{'s' * (required > 1)} "
        f"in the first {MAX_TITLE_LINES} lines"
    )


def _trailing_blanks(cells: list[str]) -> int:
    return next((count for count, cell in enumerate(reversed(cells)) if cell.strip()), len(cells))


def _named_columns(headings: list[str], names: Sequence[str]) -> list[int]:
    columns = []
    for name in (_STAMP_NAME, *names):
        matches = [index for index, heading in enumerate(headings) if re.fullmatch(name, heading)]
        if not matches:
            break
        columns.append(matches[0])
    return columns


def _rows(lines: Iterator[str], layout: _Layout) -> Iterator[tuple[int, list[str]]]:
    needed = max(layout.columns) + 1
    for index, line in enumerate(islice(lines, layout.first_line, None), layout.first_line + 1):
        if line.startswith(("#", '"#')) or not line.strip(',;|\t" '):
            continue
        cells = _split(line, layout.delimiter)
        if len(cells) < needed:
            raise InputError(
                f"line {index} has {len(cells)} of {layout.width} columns: "
                "if the file was cut short, remove that line"
            )
        if len(cells) > layout.width and len(cells) - _trailing_blanks(cells) > layout.width:
            raise InputError(
                f"line {index} has {len(cells)} columns instead of {layout.width}: "
                "with decimal commas, separate the columns with semicolons"
            )
        yield index, [cells[column] for column in layout.columns]


def _numbers(cells: list[str], line_number: int) -> list[float]:
    try:
        return list(map(float, cells))
    except ValueError:
        pass
    numbers = []
    for cell in cells:
        try:
            numbers.append(float(cell.replace(",", ".")) if cell.strip() else math.nan)
        except ValueError:
            raise InputError(f"line {line_number}: {cell[:40]!r} is not a number") from None
    return numbers
