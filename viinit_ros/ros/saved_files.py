"""The seed file and the calibration file that the node keeps up to date."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.own_file import write_calibration
from viinit_ros.io.calibration.sources import CALIBRATION, writer_for
from viinit_ros.io.seeds.seed_file import SEED, write_seed
from viinit_ros.io.writing import Kind, Output
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.seed import Seed
from viinit_ros.model.status import Finding
from viinit_ros.ros.parameters import NodeParameters

_CALIBRATION_PERIOD_S = 10.0  # boards keep their files on flash memory


class SavedFiles:
    """A bad path is refused at the start. A later failure is a finding, and stops nothing."""

    def __init__(self, parameters: NodeParameters, say: Callable[[str], object]) -> None:
        writer = writer_for(parameters.calibration, inputs=[parameters.mask])

        def claim(name: str, kind: Kind) -> Output | None:
            try:
                return writer.claim(path, kind) if (path := getattr(parameters, name)) else None
            except InputError as error:
                raise InputError(f"{name}: {error}") from None

        self._seed_file = claim("export_path", SEED)
        self._calibration_file = claim("save_calibration_path", CALIBRATION)
        self._say = say
        self._errors: dict[Path, str] = {}  # empty after a success
        self._saved_image_ns: int | None = None
        self._saved_s = time.monotonic()

    @property
    def written(self) -> list[str]:
        return [str(path.absolute()) for path, why in self._errors.items() if not why]

    @property
    def faults(self) -> list[Finding]:
        errors = " ".join(filter(None, self._errors.values()))
        return [Finding("export_failed", errors)] if errors else []

    @property
    def is_calibration_due(self) -> bool:
        waited_s = time.monotonic() - self._saved_s
        return bool(self._calibration_file) and waited_s >= _CALIBRATION_PERIOD_S

    def forget(self) -> None:
        self._errors.clear()
        self._saved_image_ns = None

    def save_seed(self, seed: Seed) -> None:
        if file := self._seed_file:
            with self._noting_failure(file):
                write_seed(seed, file)

    def save_calibration(self, calibration: Callable[[], Calibration], image_ns: int) -> None:
        """Unless it was saved at the same image, since when nothing can have been learned."""
        if (file := self._calibration_file) and image_ns != self._saved_image_ns:
            self._saved_s = time.monotonic()
            with self._noting_failure(file):
                if kept := write_calibration(calibration(), file):
                    self._say(f"{file.path} was another tool's file, and is kept as {kept}.")
                self._saved_image_ns = image_ns

    @contextmanager
    def _noting_failure(self, file: Output) -> Iterator[None]:
        try:
            yield
            self._errors[file.path] = ""
        except InputError as error:
            self._errors[file.path] = f"{error}."
