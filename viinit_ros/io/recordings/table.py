"""Stamped tables, as loggers and spreadsheets save them."""

import csv
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.files import PLAIN_CHARACTERS, naming, open_text
from viinit_ros.io.recordings.stamps import check_stamps, parse_stamp, to_nanoseconds

MAX_BYTES = 1024**3
MAX_LINE_CHARACTERS = 10_000
MAX_TITLE_LINES = 100

_STAMP_HEADING = r"(time_?)?stamp.*|time.*|ts?"
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
# Or a forum's code fence, but not a spreadsheet's #REF! or ####.
_COMMENT = re.compile(r'"?#(?![A-Z/0]+[!?]|N/A|##)|```')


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


def read_table(
    path: Path,
    names: Sequence[str],
    required: int,
    as_text: bool = False,
    shared_stamps: bool = False,
    unit: str | None = None,
) -> Table:
    """The stamps, and the columns whose headings match the patterns `names`.

    Without such headings they are taken in order. Those after the first `required` are read as
    far as the file has them. An empty cell is NaN. With `shared_stamps` a stamp has many rows,
    told apart by the first value. `unit` is the stamps' usual one, which a heading overrides.
    """
    with naming(path), open_text(path, MAX_BYTES) as file:
        lines = _lines(file)
        head = list(islice(lines, MAX_TITLE_LINES))
        layout = _find_layout(head, names, required)
        warnings: list[str] = []
        stamps, numbers, texts = [], array("d"), []
        parse = lru_cache(1)(parse_stamp)  # the rows of one image then share one number in memory
        for line_number, (stamp, *cells) in _rows(chain(head, lines), layout, warnings):
            try:
                stamps.append(parse(stamp))
                if as_text:
                    texts += [cell.strip() for cell in cells]
                else:
                    numbers.extend(_numbers(cells))
            except InputError as error:
                raise InputError(f"line {line_number}: {error}") from None
        if not stamps:
            raise InputError("the file has a header but no rows")
        values = np.array(texts, dtype=object) if as_text else np.frombuffer(numbers)
        values = values.reshape(len(stamps), -1)
        for column, entries in zip(layout.columns[1:], values.T[:required], strict=False):
            if np.all(entries == "" if as_text else np.isnan(entries)):
                raise InputError(f"column {column + 1} has no values")
        stamps_ns = to_nanoseconds(stamps, layout.unit or unit, shared_stamps)
        if shared_stamps:
            warnings += check_stamps(*_instants(stamps_ns, values[:, 0]))
        else:
            warnings += check_stamps(stamps_ns, (values[1:] != values[:-1]).any(axis=1))
    return Table(stamps_ns, values, [f"{path}: {warning}" for warning in warnings])


def _instants(stamps_ns: Array, keys: Array) -> tuple[Array, Array]:
    """The arguments of `check_stamps`: each stamp as often as its commonest key comes."""
    instants_ns, index = np.unique(stamps_ns, return_inverse=True)
    pairs, counts = np.unique(index + 1j * np.nan_to_num(keys), return_counts=True)
    firsts = np.unique(pairs.real, return_index=True)[1]
    instants_ns = np.repeat(instants_ns, np.maximum.reduceat(counts, firsts))
    return instants_ns, np.ones(len(instants_ns) - 1, dtype=bool)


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


def _width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _find_layout(head: list[str], names: Sequence[str], required: int) -> _Layout:
    """From the first line that is a header that we know, or else a row."""
    for index, line in enumerate(head):
        for delimiter in ";\t,| ":
            bare = re.sub(r" \[.*?\]", "", line) if delimiter == " " else line
            cells = [cell.strip() for cell in _split(bare.lstrip("# "), delimiter)]
            width = _width(cells)
            if width <= required:
                continue
            # More than one spare column, with no heading to go by, is prose or split decimals.
            is_narrow = width <= len(names) + 2
            if _NUMBER.fullmatch(cells[0]) and is_narrow and not line.startswith("#"):
                return _Layout(index, delimiter, range(min(width, len(names) + 1)), width)
            columns = _named_columns(cells, names, required)
            if columns and (is_narrow or delimiter != " "):
                unit = re.search(r"[\[(_ ]([mun]?s)\b", cells[columns[0]].lower())
                below = next((at for at in range(index + 1, len(head)) if head[at]), index)
                has_units_row = not re.search(r"(?<![\w^-])\d", head[below])
                first_line = (below if has_units_row else index) + 1
                return _Layout(first_line, delimiter, columns, width, unit[1] if unit else None)
    raise InputError(
        f"no header or row of {required + 1} columns, the stamp first, in the first "
        f"{MAX_TITLE_LINES} lines: is a column missing?"
    )


def _named_columns(cells: list[str], names: Sequence[str], required: int) -> list[int]:
    headings = [re.sub(r"^[#%\s]+|\s*[\[(].*", "", cell).lower() for cell in cells]
    headings = [re.sub(r"[ .-]", "_", heading) for heading in headings]
    found = [
        next((index for index, heading in enumerate(headings) if re.fullmatch(name, heading)), -1)
        for name in (_STAMP_HEADING, *names)
    ]
    known = [*found, -1].index(-1)
    if known > required:
        return found[:known]
    is_misplaced = any(column not in (-1, place) for place, column in enumerate(found))
    if is_misplaced and known and found.count(-1) < len(found) - 1:
        raise InputError(
            f"of the columns {', '.join(cells)[:300]}, one is missing, or they are neither "
            "named nor ordered as in EuRoC"
        )
    return []


def _rows(
    lines: Iterator[str], layout: _Layout, warnings: list[str]
) -> Iterator[tuple[int, list[str]]]:
    needed, short_line = max(layout.columns) + 1, ""
    for number, line in enumerate(islice(lines, layout.first_line, None), layout.first_line + 1):
        if _COMMENT.match(line) or not line.strip(',;|\t" '):
            continue
        if short_line:
            raise InputError(f"{short_line}: complete or remove it")
        cells = _split(line, layout.delimiter)
        if len(cells) < needed:
            short_line = f"line {number} has {len(cells)} of {layout.width} columns"
        elif len(cells) > layout.width and _width(cells) > layout.width:
            raise InputError(
                f"line {number} has {len(cells)} columns instead of {layout.width}: "
                "with decimal commas, separate the columns with semicolons"
            )
        else:
            yield number, [cells[column] for column in layout.columns]
    if short_line:
        warnings.append(f"the file is cut short: its last {short_line}, and is left out")


def _numbers(cells: list[str]) -> list[float]:
    try:
        return list(map(float, cells))
    except ValueError:
        return [_number(cell.strip()) for cell in cells]


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".")) if cell else math.nan
    except ValueError:
        raise InputError(f"{cell[:40]!r} is not a number") from None
