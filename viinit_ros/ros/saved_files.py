"""The seed file and the calibration file that the node keeps up to date."""

import time
from collections.abc import Callable

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.own_file import write_calibration
from viinit_ros.io.files import check_writable, user_path
from viinit_ros.io.seeds.seed_file import check_seed_path, write_seed
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.seed import Seed
from viinit_ros.model.status import Finding
from viinit_ros.ros.parameters import NodeParameters

_CALIBRATION_PERIOD_S = 10.0  # boards keep their files on flash memory


class SavedFiles:
    """A file that cannot be written is a finding, and stops nothing."""

    def __init__(self, parameters: NodeParameters) -> None:
        self._seed_path = parameters.export_path
        self._calibration_path = parameters.save_calibration_path
        if self._seed_path:
            check_seed_path(self._seed_path)
        if self._calibration_path:
            check_writable(path := user_path(self._calibration_path))
            if self._seed_path and path.resolve() == user_path(self._seed_path).resolve():
                raise InputError(f"export_path and save_calibration_path are both {path}")
        self._errors: dict[str, str] = {}  # by path, and empty after a success
        self._saved_image_ns: int | None = None
        self._saved_s = time.monotonic()

    @property
    def written(self) -> list[str]:
        return [str(user_path(path).absolute()) for path, why in self._errors.items() if not why]

    @property
    def faults(self) -> list[Finding]:
        errors = " ".join(filter(None, self._errors.values()))
        return [Finding("export_failed", errors)] if errors else []

    @property
    def is_calibration_due(self) -> bool:
        waited_s = time.monotonic() - self._saved_s
        return bool(self._calibration_path) and waited_s >= _CALIBRATION_PERIOD_S

    def forget(self) -> None:
        self._errors.clear()
        self._saved_image_ns = None

    def save_seed(self, seed: Seed) -> None:
        if self._seed_path:
            self._write(self._seed_path, lambda path: write_seed(seed, path))

    def save_calibration(self, calibration: Callable[[], Calibration], image_ns: int) -> None:
        """Unless it was saved at the same image, since when nothing can have been learned."""
        if self._calibration_path and image_ns != self._saved_image_ns:
            self._saved_s = time.monotonic()
            if self._write(self._calibration_path, lambda p: write_calibration(calibration(), p)):
                self._saved_image_ns = image_ns

    def _write(self, path: str, write: Callable[[str], None]) -> bool:
        try:
            write(path)
            self._errors[path] = ""
        except InputError as error:
            self._errors[path] = f"{error}."
        return not self._errors[path]
