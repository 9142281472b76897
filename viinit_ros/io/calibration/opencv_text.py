"""Writing YAML that both OpenCV and we can read."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np


def opencv_text(
    entries: dict[str, Any], heading: Sequence[str], comments: Mapping[str, str]
) -> str:
    """An array becomes an OpenCV matrix, and a list stays a list.

    `comments` are by key, and get lines of their own: OpenCV would take a comment after a text
    for a part of it.
    """
    return "\n".join(
        ["%YAML:1.0", *(f"# {line}" for line in heading), *_lines(entries, comments), ""]
    )


def _lines(entries: dict[str, Any], comments: Mapping[str, str], indent: str = "") -> Iterator[str]:
    """PyYAML leaves the items of a list unindented, which OpenCV cannot read."""
    for key, value in entries.items():
        if key in comments:
            yield f"{indent}# {comments[key]}"
        if isinstance(value, np.ndarray):
            yield f"{indent}{key}: !!opencv-matrix"
            matrix = {"rows": len(value), "cols": value.shape[1], "dt": "d"}
            yield from _lines(matrix | {"data": value.ravel().tolist()}, {}, indent + "  ")
        elif isinstance(value, dict):
            yield f"{indent}{key}:"
            yield from _lines(value, {} if key == "sigmas" else comments, indent + "  ")
        elif isinstance(value, list) and value and isinstance(value[0], list | str):
            yield f"{indent}{key}:"
            yield from (f"{indent}  - {json.dumps(item)}" for item in value)
        else:
            yield f"{indent}{key}: {json.dumps(value, ensure_ascii=False)}"
