"""The messages in a ROS 1 or ROS 2 bag, as bytes.

Only what reading needs is looked at, so QoS profiles and other topics' definitions cannot fail it.
"""

import errno
import os
import shutil
import sqlite3
import struct
import tempfile
import weakref
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path, PurePath
from typing import Any

import yaml

from viinit_ros.errors import InputError
from viinit_ros.io.files import naming, open_text

TF_TYPE = "tf2_msgs/msg/TFMessage"
_MAX_METADATA_BYTES = 64 * 1024**2

_ROS1_SUFFIXES = (".bag", ".bag.active")
_SUFFIXES = (*_ROS1_SUFFIXES, ".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
_NOT_DAMAGE = (errno.EACCES, errno.EPERM, errno.ENOENT, errno.ENOSPC, errno.EMFILE)
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # no CDR message begins so

Message = tuple[str, int, bytes]  # topic, when the recorder got it in ns, content


class BagStorage:
    """Can be pickled. Files are unpacked and indexed once, however often they are read."""

    def __init__(self, path: Path, warnings: list[str]) -> None:
        self.path = path.parent if path.name == "metadata.yaml" else path
        self._files = _files(self.path, warnings)
        self._is_ros1 = self._files[0].name.endswith(_ROS1_SUFFIXES)
        self._unpacked: dict[Path, Path] = {}
        self._idle: dict[tuple[int, Path], Any] = {}  # open readers, by process and file
        _rosbags("typesys")  # its absence is named before any work
        self.types: dict[str, str] = {}  # of the topics that have messages
        with self._naming_damage():
            for file in map(self._readable, self._files):
                self.types |= self._types_in(file)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": {}}

    def messages(self, topics: Collection[str], start_ns: int | None = None) -> Iterator[Message]:
        """In the order of recording, from the recorder's time `start_ns`."""
        with self._naming_damage():
            for file in map(self._readable, self._files):
                read = _rows if file.suffix == ".db3" else self._records
                for topic, logged_ns, data in read(
                    file, {t: self.types[t] for t in topics}, start_ns
                ):
                    if not self._is_ros1 and data[:4] == _ZSTD_MAGIC:
                        data = _zstd().decompress(data)
                    yield topic, logged_ns, data

    def parse(self, topic: str, data: bytes) -> Any:
        store = _typestore(self._is_ros1)
        deserialize = store.deserialize_ros1 if self._is_ros1 else store.deserialize_cdr
        try:
            return deserialize(data, self.types[topic])
        except Exception:
            with self._naming_damage():
                raise

    def stamp_ns(self, data: bytes) -> int:
        """Four bytes lead the stamp: ROS 1's sequence number, or CDR's mark of the byte order."""
        if len(data) < 12:
            with self._naming_damage():
                raise EOFError("a message is cut short")
        layout = "<II" if self._is_ros1 else "<iI" if data[1] & 1 else ">iI"
        seconds, nanoseconds = struct.unpack_from(layout, data, 4)
        return seconds * 10**9 + nanoseconds

    def _types_in(self, file: Path) -> dict[str, str]:
        if file.suffix == ".db3":
            with _database(file) as database:
                query = "SELECT name, type FROM topics WHERE id IN (SELECT topic_id FROM messages)"
                return dict(database.execute(query).fetchall())
        with self._reader(file) as reader:
            return {link.topic: link.msgtype for link in reader.connections if link.msgcount}

    def _records(
        self, file: Path, types: dict[str, str], start_ns: int | None
    ) -> Iterator[Message]:
        with self._reader(file) as reader:
            if links := [
                link for link in reader.connections if types.get(link.topic) == link.msgtype
            ]:
                for link, logged_ns, data in reader.messages(links, start_ns):
                    yield link.topic, logged_ns, data

    @contextmanager
    def _reader(self, file: Path) -> Iterator[Any]:
        """Lent to one pass at a time, since a reader keeps a place in its file."""
        key = os.getpid(), file
        reader = self._idle.pop(key, None)
        if reader is None:
            reader = _ros1_reader(file) if self._is_ros1 else _mcap_reader(file)
            reader.open()
            weakref.finalize(self, reader.close)
        try:
            yield reader
        finally:
            self._idle[key] = reader

    def _readable(self, file: Path) -> Path:
        if file.suffix != ".zstd":
            return file
        if file not in self._unpacked or not self._unpacked[file].exists():
            folder = tempfile.mkdtemp(prefix="viinit-")
            weakref.finalize(self, _remove, folder, os.getpid())
            with _zstd().open(file, "rb") as packed, open(Path(folder, file.stem), "wb") as plain:
                shutil.copyfileobj(packed, plain)
            self._unpacked[file] = Path(folder, file.stem)
        return self._unpacked[file]

    @contextmanager
    def _naming_damage(self) -> Iterator[None]:
        with naming(self.path):
            try:
                yield
            except Exception as error:  # damage surfaces as any error of a parser or decompressor
                if isinstance(error, InputError) or getattr(error, "errno", None) in _NOT_DAMAGE:
                    raise
                repair = "rosbag reindex" if self._is_ros1 else "ros2 bag reindex or mcap recover"
                cause = str(error)[:200] or type(error).__name__
                raise InputError(
                    f"the bag is truncated or corrupt ({cause}): "
                    f"copy it again, or repair it with {repair}"
                ) from error


def _files(path: Path, warnings: list[str]) -> list[Path]:
    if path.is_file() and path.name.endswith(_SUFFIXES):
        return [path]
    if (path / "metadata.yaml").is_file():
        return _listed_files(path / "metadata.yaml")
    files = sorted(f for f in path.iterdir() if f.name.endswith(_SUFFIXES)) if path.is_dir() else []
    files = [file for file in files if file.suffix != ".active"] or files
    if len(files) > 1:
        raise InputError(
            f"this folder has {len(files)} bag files and no metadata.yaml: give one, such as "
            f"{files[0].name}, or join the parts of a ROS 2 bag with ros2 bag reindex"
        )
    if not files:
        raise InputError(
            "this is not a recording: expected a folder with mav0/cam0 and mav0/imu0, "
            "a ROS 2 bag's folder, or a .bag, .db3 or .mcap file"
        )
    if files[0].suffix != ".bag":
        warnings.append(f"{path} has no metadata.yaml: the recording may be cut short")
    return files


def _listed_files(metadata: Path) -> list[Path]:
    files = []
    with suppress(yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        with open_text(metadata, _MAX_METADATA_BYTES) as text:
            facts = yaml.load(text, yaml.BaseLoader)["rosbag2_bagfile_information"]
        files = [metadata.with_name(PurePath(name).name) for name in facts["relative_file_paths"]]
    if not files:
        raise InputError(
            "metadata.yaml does not list the bag's files: give the .db3 or .mcap file itself, "
            "or write it anew with ros2 bag reindex"
        )
    for file in files:
        if not file.is_file():
            raise InputError(f"{file.name}, which metadata.yaml lists, is missing")
        if not file.name.endswith(_SUFFIXES):
            raise InputError(f"{file.name} is neither sqlite3 nor MCAP: use ros2 bag convert")
    return files


def _database(file: Path) -> "closing[sqlite3.Connection]":
    file.open("rb").close()  # SQLite would not say why it cannot
    uri = f"{file.absolute().as_uri()}?mode=ro&immutable=1"
    return closing(sqlite3.connect(uri, uri=True, check_same_thread=False))


def _rows(file: Path, types: dict[str, str], start_ns: int | None) -> Iterator[Message]:
    """Read directly: `rosbags` refuses a path with `#`, and a topic without a definition."""
    with _database(file) as database:
        listed = database.execute("SELECT id, name, type FROM topics")
        names = {key: name for key, name, kind in listed if types.get(name) == kind}
        query = (
            "SELECT topic_id, timestamp, data FROM messages WHERE timestamp >= ? "
            f"AND topic_id IN ({','.join('?' * len(names))}) ORDER BY timestamp"
        )
        first_ns = -(2**63) if start_ns is None else start_ns
        for key, logged_ns, data in database.execute(query, (first_ns, *names)):
            yield names[key], logged_ns, data


def _ros1_reader(file: Path) -> Any:
    return _rosbags("rosbag1").Reader(file)


def _mcap_reader(file: Path) -> Any:
    reader = _rosbags("rosbag2.storage_mcap").McapReader(file)
    reader.schemas = _NamesOnly()
    return reader


class _NamesOnly(dict[int, Any]):
    """Only their names are used, and `rosbags` fails on the encoding that means no definition."""

    def __setitem__(self, key: int, schema: Any) -> None:
        super().__setitem__(key, schema._replace(encoding="ros2msg"))


@cache
def _typestore(is_ros1: bool) -> Any:
    typesys = _rosbags("typesys")
    store = typesys.get_typestore(
        typesys.Stores.ROS1_NOETIC if is_ros1 else typesys.Stores.ROS2_HUMBLE
    )
    if TF_TYPE not in store.fielddefs:
        store.register(
            typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_TYPE)
        )
    return store


@cache
def _zstd() -> Any:
    """The module that `rosbags` uses, which differs with its version and Python's."""
    reader = _rosbags("rosbag2.reader")
    return getattr(reader, "zstd", None) or reader.zstandard


def _rosbags(module: str) -> Any:
    try:
        return import_module(f"rosbags.{module}")
    except ImportError as error:
        raise InputError(
            f"reading a bag needs the Python package rosbags ({error}): install it with "
            "pip install rosbags, or play the bag to the node with ros2 bag play"
        ) from None


def _remove(folder: str, owner_pid: int) -> None:
    if os.getpid() == owner_pid:
        shutil.rmtree(folder, ignore_errors=True)
