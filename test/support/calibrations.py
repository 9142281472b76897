"""One rig in every tool's calibration format."""

import json
from dataclasses import astuple, fields, is_dataclass

import numpy as np

from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.loading import load_calibration
from viinit_ros.model.rig import ImuNoise

# The inverse is written out, so that no code is shared with the readers.
T_IMU_CAM = [[0, 0, 1, 0.1], [-1, 0, 0, 0.02], [0, -1, 0, -0.03], [0, 0, 0, 1]]
T_CAM_IMU = [[0, -1, 0, 0.02], [0, 0, -1, -0.03], [1, 0, 0, -0.1], [0, 0, 0, 1]]
CAMERA = Camera("radtan", 640, 480, 400, 401, 320, 240, (-0.2, 0.05, 1e-3, 2e-3))
NOISE = ImuNoise(1e-4, 2e-3, 3e-5, 4e-4)


def matrix(rows, tag="!!opencv-matrix"):
    rows = np.array(rows)
    size = f"  rows: {len(rows)}\n  cols: {rows.shape[1]}"
    return f"{tag}\n{size}\n  dt: d\n  data: {rows.ravel().tolist()}\n"


IMU = """gyroscope_noise_density: 1e-4
accelerometer_noise_density: 2.0e-3
gyroscope_random_walk: 3e-5
accelerometer_random_walk: 0.0004
"""
IMU_CHAIN = "imu0:\n  rostopic: /imu\n" + "".join(f"  {line}\n" for line in IMU.splitlines())
CAMCHAIN = f"""cam0:
  T_cam_imu: {T_CAM_IMU}
  camera_model: pinhole
  intrinsics: [400, 401, 320, 240]
  distortion_model: radtan
  distortion_coeffs: [-0.2, 0.05, 1e-3, 2e-3]
  resolution: [640, 480]
  timeshift_cam_imu: -0.015
  rostopic: /image
"""
SENSOR = f"""T_BS: {matrix(T_IMU_CAM, "")}camera_model: pinhole
intrinsics: [400, 401, 320, 240]
distortion_model: radial-tangential
distortion_coefficients: [-0.2, 0.05, 1e-3, 2e-3]
resolution: [640, 480]
"""
VINS_CAMERA = """model_type: PINHOLE
image_width: 640
image_height: 480
distortion_parameters: {k1: -0.2, k2: 0.05, p1: 1e-3, p2: 2e-3}
projection_parameters: {fx: 400, fy: 401, cx: 320, cy: 240}
"""
# VINS's noise is per sample, at an assumed 200 Hz.
VINS = "%YAML:1.0\ntd: -0.015\ng_norm: 9.8\n" + "".join(
    f"{key}: {density * 200**0.5!r}\n"
    for key, density in zip(("gyr_n", "acc_n", "gyr_w", "acc_w"), astuple(NOISE), strict=True)
)
ORB = """%YAML:1.0
Camera.type: "PinHole"
Camera.width:640
Camera.height:480
IMU.NoiseGyro: 1e-4
IMU.NoiseAcc: 2e-3
IMU.GyroWalk: 3e-5
IMU.AccWalk: 4e-4
"""
ORB_CAMERA = "@fx: 400\n@fy: 401\n@cx: 320\n@cy: 240\n@k1: -0.2\n@k2: 0.05\n@p1: 1e-3\n@p2: 2e-3\n"
BASALT = {
    "T_imu_cam": [
        {"px": 0.1, "py": 0.02, "pz": -0.03, "qx": -0.5, "qy": 0.5, "qz": -0.5, "qw": 0.5}
    ],
    "intrinsics": [
        {"camera_type": "pinhole", "intrinsics": {"fx": 400, "fy": 401, "cx": 320, "cy": 240}}
    ],
    "resolution": [[640, 480]],
    "gyro_noise_std": [1e-4] * 3,
    "accel_noise_std": [2e-3] * 3,
    "gyro_bias_std": [3e-5] * 3,
    "accel_bias_std": [4e-4] * 3,
    "cam_time_offset_ns": -15_000_000,
}
OKVIS_CAMERA = f"""     - {{T_SC:
        {np.ravel(T_IMU_CAM).tolist()},
        image_dimension: [640, 480], distortion_coefficients: [-0.2, 0.05, 1e-3, 2e-3],
        distortion_type: radialtangential,
        focal_length: [400, 401], principal_point: [320, 240]}}
"""
OKVIS = f"""%YAML:1.0
imageDelay: 0.015
imu_params:
    sigma_g_c: 1e-4
    sigma_a_c: 2e-3
    sigma_gw_c: 3e-5
    sigma_aw_c: 4e-4
    g: 9.8
    T_BS: {np.ravel(T_CAM_IMU).tolist()}
cameras:
{OKVIS_CAMERA}"""
# Format: its files, the time offset and gravity.
FORMATS = {
    "euroc": ({"cam0/sensor.yaml": SENSOR, "imu0/sensor.yaml": IMU}, 0, 9.81),
    "kalibr": ({"camchain.yaml": CAMCHAIN, "imu.yaml": IMU}, -0.015, 9.81),
    "openvins": (
        {
            "config.yaml": "%YAML:1.0 # note\ngravity_mag: 9.8\n"
            'relative_config_imu: "b.yaml"\nrelative_config_imucam: "a.yaml"\n',
            "a.yaml": CAMCHAIN.replace(f"T_cam_imu: {T_CAM_IMU}", f"T_imu_cam: {T_IMU_CAM}"),
            "b.yaml": IMU_CHAIN,
        },
        -0.015,
        9.8,
    ),
    "vins_mono": (
        {
            "config.yaml": f"{VINS}{VINS_CAMERA}"
            f"extrinsicRotation: {matrix(np.array(T_IMU_CAM)[:3, :3])}"
            f"extrinsicTranslation: {matrix(np.array(T_IMU_CAM)[:3, 3:])}"
        },
        -0.015,
        9.8,
    ),
    "vins_fusion": (
        {
            "config.yaml": f'{VINS}cam0_calib: "left.yaml"\nbody_T_cam0: {matrix(T_IMU_CAM)}',
            "left.yaml": f"%YAML:1.0\n---\n{VINS_CAMERA}",
        },
        -0.015,
        9.8,
    ),
    "orbslam": (
        {"a.yaml": f"{ORB}{ORB_CAMERA.replace('@', 'Camera1.')}IMU.T_b_c1: {matrix(T_IMU_CAM)}"},
        0,
        9.81,
    ),
    "orbslam_old": (
        {"a.yaml": f"{ORB}{ORB_CAMERA.replace('@', 'Camera.')}Tbc: {matrix(T_IMU_CAM)}"},
        0,
        9.81,
    ),
    "kimera": (
        {
            "LeftCameraParams.yaml": f"%YAML:1.0\n{SENSOR}",
            "ImuParams.yaml": f"%YAML:1.0\n{IMU}imu_time_shift: -0.015\nn_gravity: [0, 0, -9.8]\n",
        },
        -0.015,
        9.8,
    ),
    "basalt": ({"calib.json": json.dumps({"value0": BASALT}, indent=4)}, -0.015, 9.81),
    "okvis": ({"config.yaml": OKVIS}, -0.015, 9.8),
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return [folder / name for name in files]


def pose(calibration):
    return np.column_stack([calibration.R_imu_cam, calibration.p_imu_cam])


def loaded(folder, name, addition="", changes=()):
    """A format's rig, with text added to its first file and replaced in all."""
    files = dict(FORMATS[name][0])
    files[next(iter(files))] += addition
    for old, new in dict(changes).items():
        assert any(old in text for text in files.values())
        files = {file: text.replace(old, new) for file, text in files.items()}
    return load_calibration(write(folder, files)[0])


def plain(value):
    """Nested lists, which compare exactly with `==`."""
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    return value.tolist() if isinstance(value, np.ndarray) else value
