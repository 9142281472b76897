"""Opening the user's files, in whichever encoding they were saved."""

import codecs
import io
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from viinit_ros.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain characters.
PLAIN_CHARACTERS = str.maketrans(
    "\u00a0\u202f\u3000\u2212\u2013\u201c\u201d\u2018\u2019", "   --\"\"''", "\ufeff\u200b\x1a"
)


class FileError(InputError):
    """An `InputError` whose message begins with the file that it concerns."""


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Names `path` in every failure inside that does not name a file yet."""
    try:
        yield
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from error
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{path}: {error}") from None


def user_path(path: str | Path) -> Path:
    """Expands `~`, which no shell does in a launch argument or a parameter file."""
    return Path(os.path.expanduser(path))


def check_file(path: Path, max_bytes: int) -> None:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("this is not a regular file")
    if status.st_size == 0:
        raise InputError("the file is empty")
    if status.st_size > max_bytes:
        raise InputError(
            f"the file has {status.st_size} bytes, and the limit for its kind is {max_bytes}"
        )


def plain_text(text: str) -> str:
    """Without what comes along from a forum or a word processor. The lines keep their numbers."""
    return re.sub(r"(?m)^ *```.*", "", text.translate(PLAIN_CHARACTERS))


def open_text(path: Path, max_bytes: int) -> TextIO:
    """Keys and numbers are ASCII, so a legacy code page only garbles comments."""
    check_file(path, max_bytes)
    file = path.open("rb")
    head = file.read(4)
    file.seek(0)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and head.count(0) == 2:
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    return io.TextIOWrapper(file, encoding, errors="replace")
