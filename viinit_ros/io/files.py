"""Opening the user's files, in whichever encoding they were saved."""

import codecs
import io
import os
import stat
import uuid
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


def check_writable(path: Path) -> None:
    """Refuses a path that `replace_file` could not write, before any work is spent on it."""
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{path} exists and is not a file: choose another name")
    if not os.path.isdir(target.parent):
        raise InputError(f"{path}: the folder {target.parent} does not exist: create it")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise InputError(f"{path}: the folder {target.parent} is not writable: choose another")


def replace_file(path: Path, text: str) -> None:
    """A reader sees the old file or the new, never a part. A link stays a link."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
