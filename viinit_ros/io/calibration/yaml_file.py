"""YAML as calibration tools write it, OpenCV's dialect included, read safely."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.files import FileError, naming, open_text, plain_text, user_path

MAX_BYTES = 256 * 1024
MAX_DEPTH = 16
MAX_VALUES = 5000

# Comments go before the parser sees them: it wants a space before each, and refuses the control
# characters that a legacy code page decodes to. In quotes and in a file's name, `#` is text.
_TEXT_OR_COMMENT = re.compile(
    r"""((?<!\w)"(?:\\.|[^"\\\n])*"|(?<!\w)'[^'\n]*'"""
    r"|(?<=[\w/-])#(?=[\w#/.-]*\.(?:png|jpe?g|bmp|pgm|tiff?|ya?ml)\b))"
    r"|(?:\ufffd@){0,80}#.*",  # code page 932's wide spaces may lead it
    re.IGNORECASE,
)
_CONFLICT = object()
# What other tools, or our Python fields, call the keys that we read.
_SYNONYMS = {
    **dict.fromkeys(("td", "time_offset", "time_offset_s", "timeshift"), ("timeshift_cam_imu",)),
    **dict.fromkeys(("gravity", "gravity_m_s2", "gravity_magnitude", "g_norm"), ("gravity_mag",)),
    **dict.fromkeys(("readout_time", "rolling_shutter_tr"), ("readout_s",)),
    "distortion_coefficients": ("distortion_coeffs",),
    "distortion_coeffs": ("distortion_coefficients",),
    "topic": ("rostopic",),
}


class _Loader(yaml.BaseLoader):
    """Builds only strings, lists and dicts, whatever the tags say, and never copies an alias."""

    depth = values = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self.values += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"the YAML is nested more than {MAX_DEPTH} levels deep")
        if self.values > MAX_VALUES:
            raise InputError(f"the YAML holds more than {MAX_VALUES} values")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        mapping = super().construct_mapping(node, deep)
        first: dict[str, Any] = {}
        for key, value in node.value:
            earlier = first.setdefault(key.value, value)
            same_text = isinstance(value.value, str) and earlier.value == value.value
            if earlier is not value and not same_text:
                mapping[key.value] = _CONFLICT
        merged = mapping.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            self.values += len(base) if isinstance(base, dict) else 0
            if self.values > MAX_VALUES:
                raise InputError(f"the YAML's aliases expand to more than {MAX_VALUES} values")
            if isinstance(base, dict):
                mapping = base | mapping
        return mapping


@dataclass(frozen=True)
class Section:
    """A mapping in a YAML file, whose getters name the file and the key when they refuse."""

    path: Path
    entries: dict[str, Any]
    prefix: str = ""

    def __contains__(self, key: str) -> bool:
        return self.entries.get(key, "") != ""

    def refusal(self, key: str, problem: str) -> InputError:
        return FileError(f"{self.path}: `{self.prefix}{key}` {problem}")

    def missing(self, key: str, advice: str = "") -> InputError:
        if typo := next((other for other in self.entries if _is_slip(other, key)), None):
            advice = f"is `{typo}` meant to be it?"
        return self.refusal(key, f"is missing: {advice}" if advice else "is missing")

    def near_misses(self, known: Sequence[str], elsewhere: Sequence[str] = ()) -> list[str]:
        """Warnings of keys that are almost `known`, or that are read only `elsewhere`."""
        warnings = []
        for key in self.entries:
            if key in known or key not in self:
                continue
            ignored = f"{self.path.name}: `{self.prefix}{key}` is ignored"
            if meant := next((name for name in known if _is_near(key, name)), None):
                warnings.append(f"{ignored}: is it meant to be `{meant}`?")
            elif meant := next((name for name in elsewhere if _is_near(key, name)), None):
                warnings.append(f"{ignored}: `{meant}` is read, but not in this place")
        return warnings

    def sections(self, key: str) -> list["Section"]:
        items = self._get(key)
        if not (isinstance(items, list) and items and all(isinstance(i, dict) for i in items)):
            raise self.refusal(key, "must be a list whose items hold keys")
        return [
            Section(self.path, item, f"{self.prefix}{key}[{k}].") for k, item in enumerate(items)
        ]

    def section(self, key: str) -> "Section":
        value = self._get(key)
        if not isinstance(value, dict):
            raise self.refusal(key, "must hold keys: check the indentation below it")
        return Section(self.path, value, f"{self.prefix}{key}.")

    def text(self, key: str, default: str | None = None) -> str:
        value = default if default is not None and key not in self else self._get(key)
        if not isinstance(value, str):
            raise self.refusal(key, "must be a single value")
        return value.strip()

    def texts(self, key: str) -> list[str]:
        items = self._get(key)
        if not (isinstance(items, list) and all(isinstance(item, str) for item in items)):
            raise self.refusal(key, "must be a list of texts")
        return items

    def file(self, key: str) -> Path:
        """The path under `key`, which is relative to this file."""
        return self.path.parent / user_path(self.text(key).replace("\\", "/"))

    def flag(self, key: str) -> bool:
        """False if it is absent."""
        word = self.text(key, "false").lower()
        if word in ("true", "false", "yes", "no", "on", "off"):
            return word in ("true", "yes", "on")
        return self.number(key) != 0

    def number(self, key: str, default: float | None = None) -> float:
        if default is not None and key not in self.entries:
            return default
        return self._number(key, self._get(key))

    def integer(self, key: str) -> int:
        number = self.number(key)
        if number % 1:
            raise self.refusal(key, f"is {number:g}, which is not a whole number")
        return int(number)

    def numbers(self, key: str, *counts: int) -> Array:
        """A list, a list of rows, or an OpenCV matrix, flattened row by row."""
        value = self._get(key)
        if isinstance(value, dict):
            return self.section(key).numbers("data", *counts)
        if not isinstance(value, list):
            raise self.refusal(key, "must be a list of numbers, such as [1.0, 2.0]")
        rows = [row if isinstance(row, list) else [row] for row in value]
        count = sum(map(len, rows))
        if count not in counts:
            expected = " or ".join(map(str, counts))
            hint = " (write decimal points, not commas)" if count > max(counts) else ""
            raise self.refusal(key, f"must hold {expected} numbers, not {count}{hint}")
        return np.array([self._number(key, item) for row in rows for item in row])

    def _get(self, key: str) -> Any:
        if key not in self:
            raise self.missing(key)
        if self.entries[key] is _CONFLICT:
            raise self.refusal(key, "is given twice: remove one")
        return self.entries[key]

    def _number(self, key: str, value: Any) -> float:
        if not isinstance(value, str):
            raise self.refusal(key, "holds a list or keys where a number belongs")
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", value):
            raise self.refusal(key, f"is {value}, whose comma is ambiguous: write a decimal point")
        try:
            number = float(value.replace(",", "."))
        except ValueError:
            number = math.nan
        if not abs(number) < 1e100:
            raise self.refusal(key, f"holds {value[:40]!r}, which is not a finite number")
        return number


def _is_slip(key: str, name: str) -> bool:
    """Near, and not merely the sibling that differs in its last letter, as fy does from fx."""
    return key[:-1] != name[:-1] and _is_near(key, name)


def _is_near(key: str, name: str) -> bool:
    """Alike but for case and a slip or two. Keys that differ by a number are different keys."""
    if name in _SYNONYMS.get(key, ()):
        return True
    key, name = key.lower(), name.lower()
    if key != name and re.sub(r"\d", "#", key) == re.sub(r"\d", "#", name):
        return False
    return SequenceMatcher(None, key, name).ratio() > 0.82


def load_yaml(path: Path) -> Section:
    with naming(path):
        with open_text(path, MAX_BYTES) as file:
            text = plain_text(file.read())
        text = _TEXT_OR_COMMENT.sub(lambda match: match[1] or "", text)
        # OpenCV writes `%YAML:1.0` and reads `key:value`, and neither is YAML.
        text = re.sub(r"(?m)^ *%YAML.*", "", text)
        text = re.sub(r"(?m)^( *[A-Za-z_][\w.]*):(?=\S)", r"\1: ", text)
        try:
            documents = [
                document for document in yaml.load_all(text.expandtabs(4), _Loader) if document
            ]
        except yaml.MarkedYAMLError as error:
            where = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
            hint = "; indent with spaces, not tabs" if re.search(r"(?m)^ *\t", text) else ""
            raise InputError(f"invalid YAML{where}: {error.problem}{hint}") from None
        except InputError:
            raise
        except (yaml.YAMLError, ValueError, OverflowError) as error:  # the last two: bad escapes
            raise InputError("this is not a YAML text file") from error
        if len(documents) != 1 or not isinstance(documents[0], dict):
            raise InputError("expected one YAML document of `key: value` lines")
    return Section(path, documents[0])
