"""Where the public names live."""

# ruff: noqa: F401
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.handoff.propagation import propagate
from viinit_ros.initializer import Initializer
from viinit_ros.io.calibration.loading import load_calibration
from viinit_ros.io.calibration.own_file import write_calibration
from viinit_ros.io.recordings.recording import open_recording
from viinit_ros.io.seeds.seed_file import read_seed, write_seed
from viinit_ros.model.calibration import Calibration, SecondCamera
from viinit_ros.model.rig import ImuNoise, StoredBiases
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Stage, Status
