"""The one way to write a user's file: claim it before the work, and write it after.

    writer = Writer(recordings=[bag], inputs=[mask], force=args.force)
    output = writer.claim(args.export, SEED)  # raises InputError if something would be lost
    output.write(text)

A file is replaced only if it is new, empty, or an earlier output of the same kind.
"""

import filecmp
import itertools
import os
import re
import shutil
import uuid
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from viinit_ros.errors import InputError
from viinit_ros.io.files import naming, user_path
from viinit_ros.io.layout import is_layout_name, recording_files

_END_BYTES = 16384  # of a file's start and of its end, in which its marks are sought
_EMPTY = re.compile(rb"(\xef\xbb\xbf)?\s*(\{\s*\}\s*)?")
_BAG = re.compile(rb"#ROSBAG|SQLite format 3|\x89MCAP|\x28\xb5\x2f\xfd|rosbag2_bagfile_information")


@dataclass(frozen=True)
class Kind:
    """A kind of file that we write."""

    name: str  # as in "a seed file"
    mark: bytes  # a regular expression that finds ours, of any release, near its start or end
    suffixes: tuple[str, ...] = ()  # any name will do if there are none
    is_sealed: bool = False  # users tune it, so its last line tells whether they have

    def is_ours(self, content: bytes) -> bool:
        return re.search(self.mark, content) is not None


class Writer:
    """Knows what one run reads, and keeps its outputs off that and off other people's files.

    `force` is the flag `--force`, or None where the user has no such flag. `renewable` names the
    inputs that a kind of output may replace all the same, being their newer version.
    """

    def __init__(
        self,
        recordings: Iterable[str | Path | None] = (),
        inputs: Iterable[str | Path | None] = (),
        force: bool | None = None,
        renewable: Iterable[tuple[Kind, Path]] = (),
    ) -> None:
        self._recordings = [user_path(path) for path in recordings if path]
        self._inputs = [user_path(path) for path in inputs if path]
        self._force, self._renewable = force, list(renewable)
        self._claimed: set[Path] = set()

    def claim(self, path: str | Path, kind: Kind, make_folder: bool = False) -> "Output":
        """Touches nothing. With `make_folder`, a missing folder is made when the file is."""
        output = Output(user_path(path), kind, self, make_folder)
        self.check(output)
        if (target := _resolved(output.path)) in self._claimed:
            raise InputError(f"{path} is named for two outputs: choose another name for one")
        self._claimed.add(target)
        return output

    def check(self, output: "Output") -> bool:
        """Raises InputError, or says whether the present file must be kept beside the new one."""
        path, kind = output.path, output.kind
        _check_place(output)
        content = _ends(path)
        is_spare = content is not None and bool(_EMPTY.fullmatch(content) or kind.is_ours(content))
        if self._is_recorded(path, is_spare):
            raise InputError(f"{path} is a file of the recording: choose another name")
        is_renewed = any(kind == k and _is_same(path, file) for k, file in self._renewable)
        if _is_read_only(path):
            self._refuse(f"{path} is read-only")
        elif is_renewed:
            return not is_spare
        elif any(_is_same(path, file) for file in self._inputs):
            self._refuse(f"{path} is an input of this run")
        elif content and _BAG.match(content):
            self._refuse(f"{path} is a bag")
        elif not is_spare:
            self._refuse_foreign(output)
        return not is_spare if is_renewed else _is_tuned(output, content)

    def _is_recorded(self, path: Path, is_spare: bool) -> bool:
        # Outputs may live among the recording's files, but not under a name that is read as one.
        if is_spare and not is_layout_name(_resolved(path).name):
            return False
        files = itertools.chain.from_iterable(map(recording_files, self._recordings))
        return any(_is_same(path, file) for file in files)

    def _refuse_foreign(self, output: "Output") -> None:
        self._refuse(f"{output.path} holds something other than {output.kind.name} of ours")

    def _refuse(self, cause: str) -> None:
        if not self._force:
            otherwise = "" if self._force is None else ", or give --force to replace it"
            raise InputError(f"{cause}: choose another name{otherwise}")


class _ProgramWriter(Writer):
    """A program's path is replaced whatever it holds, unless it is a bag or is read-only."""

    def _refuse_foreign(self, output: "Output") -> None:
        pass


@dataclass(frozen=True)
class Output:
    """A claimed file."""

    path: Path
    kind: Kind
    writer: Writer
    make_folder: bool = False

    def write(self, content: str | bytes) -> Path | None:
        """A reader sees the old file or the new, never a part, and a link stays a link.

        Returns where the old file was kept, if it was another tool's or had been tuned.
        """
        content = content.encode() if isinstance(content, str) else content
        must_keep = self.writer.check(self)  # again, since a node may run for days
        with naming(self.path):
            target = _resolved(self.path)
            if self.make_folder:
                target.parent.mkdir(parents=True, exist_ok=True)
            kept = _keep_beside(target) if must_keep else None
            _replace(target, _sealed(content) if self.kind.is_sealed else content)
        return kept


Target = str | Path | Output


def as_output(target: Target, kind: Kind, is_renewed: bool = False) -> Output:
    """For a function that a program may call with a bare path."""
    if isinstance(target, Output):
        return target
    renewable = [(kind, user_path(target))] if is_renewed else []
    return _ProgramWriter(renewable=renewable).claim(target, kind)


def _check_place(output: Output) -> None:
    path, kind, target = output.path, output.kind, _resolved(output.path)
    if kind.suffixes and path.suffix.lower() not in kind.suffixes:
        *others, last = kind.suffixes
        endings = f"{', '.join(others)} or {last}" if others else last
        raise InputError(f"{path}: the name of {kind.name} must end in {endings}")
    if os.path.lexists(target) and not os.path.isfile(target):
        raise InputError(f"{path} exists and is not a file: choose another name")
    folder = next(filter(os.path.lexists, target.parents)) if output.make_folder else target.parent
    if not os.path.isdir(folder):
        fault = "is not a folder" if os.path.lexists(folder) else "does not exist: create it"
        raise InputError(f"{path}: {folder} {fault}")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: the folder {folder} is not writable: choose another")


def _resolved(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _is_same(one: Path, other: Path) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return one.name == other.name and _resolved(one) == _resolved(other)


def _is_read_only(path: Path) -> bool:
    """The mode counts too, since root may write anything, and containers run as root."""
    return os.path.exists(path) and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK))


def _ends(path: Path) -> bytes | None:
    """Empty if there is no file, and None if it cannot be read."""
    if not os.path.exists(path):
        return b""
    try:
        with path.open("rb") as file:
            start = file.read(_END_BYTES)
            file.seek(max(len(start), path.stat().st_size - _END_BYTES))
            return start + file.read()
    except OSError:
        return None


def _sealed(content: bytes) -> bytes:
    return content + b"# Checksum, by which edits are noticed and kept: %08x\n" % zlib.crc32(
        content
    )


def _is_tuned(output: Output, ends: bytes | None) -> bool:
    if not (output.kind.is_sealed and ends and output.kind.is_ours(ends)):
        return False
    content = output.path.read_bytes()
    return content != _sealed(content[: -len(_sealed(b""))])


def _keep_beside(path: Path) -> Path:
    """Not under the same suffix, or it would be read as one more calibration in that folder."""
    for number in itertools.count(1):
        copy = path.with_name(f"{path.name}.orig{number if number > 1 else ''}")
        if not os.path.lexists(copy):
            _replace(copy, path.read_bytes())
            shutil.copystat(path, copy)
        if copy.is_file() and not copy.is_symlink() and filecmp.cmp(path, copy, shallow=False):
            break
    return copy


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
