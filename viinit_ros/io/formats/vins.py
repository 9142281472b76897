"""The configurations of VINS-Mono and VINS-Fusion."""

from viinit_ros.calibration import Calibration
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.files import naming
from viinit_ros.io.formats.common import NO_EXTRINSICS, imu_noise, referenced, transform
from viinit_ros.io.yaml_file import Section

# VINS takes its noise figures per sample, not as densities, and its files give no rate.
_USUAL_IMU_RATE_HZ = 200.0


def read(file: Section, camera: Camera | None, index: int = 0) -> Calibration:
    """`index` chooses one of VINS-Fusion's cameras."""
    if file.number("imu", 1) == 0:
        raise file.refusal("imu", "is 0, so the body frame is no IMU's: give an inertial setup")
    trust = file.number("estimate_extrinsic", 0)
    if trust == 2:  # VINS then ignores any transform in the file
        raise file.refusal("estimate_extrinsic", f"is 2, and a usable rotation {NO_EXTRINSICS}")
    if "cam0_calib" in file or "body_T_cam0" in file:
        T_imu_cam = transform(file, f"body_T_cam{index}")
        R_imu_cam, p_imu_cam = T_imu_cam[:3, :3], T_imu_cam[:3, 3]
        camera = camera or _camera(referenced(file, f"cam{index}_calib"))
        image_topic = file.text(f"image{index}_topic", "")
    else:
        if "extrinsicRotation" not in file:
            raise file.refusal("extrinsicRotation", NO_EXTRINSICS)
        R_imu_cam = file.numbers("extrinsicRotation", 9).reshape(3, 3)
        p_imu_cam = file.numbers("extrinsicTranslation", 3)
        camera = camera or _camera(file)
        image_topic = file.text("image_topic", "")
    fields = imu_noise(file, ("gyr_n", "acc_n", "gyr_w", "acc_w"), _USUAL_IMU_RATE_HZ**-0.5)
    warnings = list(fields.pop("warnings", ()))
    if trust == 1:
        warnings.append("estimate_extrinsic is 1, but the camera-IMU transform is taken as exact")
    if file.number("rolling_shutter", 0):
        warnings.append("the camera has a rolling shutter, which is not modelled: turn gently")
    return Calibration(
        camera,
        R_imu_cam,
        p_imu_cam,
        file.number("td", 0.0),
        gravity_m_s2=file.number("g_norm", Calibration.gravity_m_s2),
        image_topic=image_topic or None,
        imu_topic=file.text("imu_topic", "") or None,
        warnings=tuple(warnings),
        **fields,
    )


def _camera(file: Section) -> Camera:
    def numbers(section: str, keys: str) -> list[float]:
        return [file.section(section).number(key) for key in keys.split()]

    kind = file.text("model_type").upper()
    if kind == "PINHOLE":
        model, projection = "radtan", "fx fy cx cy"
        distortion = numbers("distortion_parameters", "k1 k2 p1 p2")
    elif kind == "PINHOLE_FULL":
        model, projection = "rational", "fx fy cx cy"
        distortion = numbers("distortion_parameters", "k1 k2 p1 p2 k3 k4 k5 k6")
    elif kind == "KANNALA_BRANDT":
        model, projection = "equidistant", "mu mv u0 v0"
        distortion = numbers("projection_parameters", "k2 k3 k4 k5")
    elif kind == "MEI":
        model, projection = "mei", "gamma1 gamma2 u0 v0"
        distortion = numbers("mirror_parameters", "xi")
        distortion += numbers("distortion_parameters", "k1 k2 p1 p2")
    else:
        raise file.refusal(
            "model_type", f"is {kind[:40]!r}: use PINHOLE, PINHOLE_FULL, KANNALA_BRANDT or MEI"
        )
    width, height = file.integer("image_width"), file.integer("image_height")
    fx, fy, cx, cy = numbers("projection_parameters", projection)
    with naming(file.path):
        return Camera(model, width, height, fx, fy, cx, cy, tuple(distortion))
