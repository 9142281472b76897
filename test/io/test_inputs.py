"""A bag's CameraInfo and transforms, with and without a calibration file."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.bags import camera_info, transforms, write_bag
from support.calibrations import CAMCHAIN, CAMERA, T_CAM_IMU, T_IMU_CAM, plain, pose, write
from support.streams import stereo_stream

from viinit_ros import InputError, load_calibration, open_recording, write_calibration
from viinit_ros.io.recordings.inputs import open_inputs
from viinit_ros.io.recordings.topics import Topics

STREAM = stereo_stream()[:30]
LENS = replace(CAMERA, distortion=(*CAMERA.distortion, 0.0))
T_BASE_IMU = np.array([[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1]])
TF = transforms(("base", "/ImuSample", T_BASE_IMU), ("base", "ImageSample", T_BASE_IMU @ T_IMU_CAM))
DRIVER = {"/cam0/camera_info": camera_info(CAMERA), "/tf_static": TF}
T_FIRST_SECOND = np.eye(4)
T_FIRST_SECOND[:3] = np.c_[
    Rotation.from_rotvec([0.02, -0.03, 0.01]).as_matrix(), [0.1, 0.01, -0.01]
]


def bag(folder, once, kind="ros1", **options):
    return write_bag(
        folder / ("a.bag" if kind == "ros1" else "a"), STREAM, kind, once=once, **options
    )


def rectified_pair():
    K, back = np.array([[400.0, 0, 320], [0, 401, 240], [0, 0, 1]]), np.linalg.inv(T_FIRST_SECOND)
    D = np.array(CAMERA.distortion)
    R1, R2, P1, P2, *_ = cv2.stereoRectify(
        K, D, K, D, (640, 480), back[:3, :3], back[:3, 3:].copy()
    )
    infos = {
        "/cam0/camera_info": camera_info(CAMERA, R1, P1),
        "/cam1/camera_info": camera_info(CAMERA, R2, P2),
    }
    return infos, R1, P1


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_a_bag_can_hold_its_whole_calibration(tmp_path, kind):
    calibration = open_recording(bag(tmp_path, DRIVER, kind)).calibration()
    np.testing.assert_allclose(pose(calibration), T_IMU_CAM[:3], atol=1e-12)
    assert (calibration.camera, calibration.sigmas, calibration.warnings) == (LENS, {}, ())


def test_without_a_chain_of_transforms_the_rotation_is_unknown(tmp_path):
    apart = transforms(("base", "ImuSample", np.eye(4)), ("map", "ImageSample", T_IMU_CAM))
    calibration = open_recording(bag(tmp_path, DRIVER | {"/tf_static": apart})).calibration()
    assert calibration.sigmas["rotation_rad"] == 3 and "no camera-IMU" in calibration.warnings[0]


def test_a_cropped_and_binned_image_sees_the_same_rays(tmp_path):
    info = camera_info(CAMERA, binning=2, roi=(100, 40, 300, 400))
    camera = open_recording(bag(tmp_path, {"/cam0/camera_info": info})).calibration().camera
    rays = np.random.default_rng(0).uniform([-1, -1, 3], [1, 1, 4], (9, 3))
    assert (camera.width, camera.height) == (200, 150)
    np.testing.assert_allclose(camera.project(rays), (CAMERA.project(rays) - [100, 40]) / 2)


def test_a_camera_info_pair_gives_the_second_camera(tmp_path):
    path = bag(tmp_path, DRIVER | rectified_pair()[0])
    (file,) = write(tmp_path, {"first.yaml": CAMCHAIN})
    for given in (None, str(file)):
        second = open_inputs(path, given, Topics(), stereo=True)[1].second
        np.testing.assert_allclose(pose(second), (T_IMU_CAM @ T_FIRST_SECOND)[:3], atol=1e-9)
        assert second.camera == LENS


def test_without_a_baseline_in_p_the_frames_give_it(tmp_path):
    infos = DRIVER | {"/cam1/camera_info": camera_info(CAMERA, frame="right")}
    with pytest.raises(InputError, match="P has no baseline"):
        open_inputs(bag(tmp_path, infos), None, Topics(), stereo=True)
    infos["/more/tf_static"] = transforms(("ImageSample", "right", T_FIRST_SECOND))
    second = open_inputs(bag(tmp_path, infos, "mcap"), None, Topics(), stereo=True)[1].second
    np.testing.assert_allclose(pose(second), (T_IMU_CAM @ T_FIRST_SECOND)[:3], atol=1e-9)


def test_rectified_topics_are_described_by_p_and_turned_by_r(tmp_path):
    infos, R1, P1 = rectified_pair()
    topics = {"image_topic": "/cam0/image_rect", "second_image_topic": "/cam1/image_rect"}
    rig = open_recording(bag(tmp_path, DRIVER | infos, **topics), stereo=True).calibration()
    point = np.array([0.3, -0.2, 2.0, 1.0])  # in the unrectified first camera
    seen = [
        part.camera.project(((T_IMU_CAM @ point)[:3] - part.p_imu_cam) @ part.R_imu_cam)[0]
        for part in (rig, rig.second)
    ]
    x, y, depth = P1[:, :3] @ R1 @ point[:3]
    disparity = P1[0, 0] * np.linalg.norm(T_FIRST_SECOND[:3, 3]) / depth
    np.testing.assert_allclose(seen, np.array([x, y]) / depth - [[0, 0], [disparity, 0]], atol=1e-6)


def test_a_file_counts_first_and_the_bag_fills_in_what_it_lacks(tmp_path):
    path = bag(tmp_path, DRIVER)
    other = CAMCHAIN.replace("400", "404")
    whole, no_pose, no_lens = map(
        str,
        write(
            tmp_path,
            {
                "a.yaml": other.replace("T_cam_imu", "T_imu_cam"),
                "b.yaml": other.replace("T_cam_imu", "unused"),
                "c.yaml": f"cam0: {{T_imu_cam: {T_CAM_IMU}}}",
            },
        ),
    )
    for file, info_topics, fx, T in [
        (whole, (), 404, T_CAM_IMU),
        (whole, ["cam0/camera_info"], 400, T_CAM_IMU),
        (no_pose, (), 404, T_IMU_CAM),
        (no_lens, (), 400, T_CAM_IMU),
        ("realsense_d435i", (), 400, pose(load_calibration("realsense_d435i"))),
    ]:
        calibration = open_inputs(path, file, Topics(), info_topics=info_topics)[1]
        np.testing.assert_allclose(pose(calibration), T[:3], atol=1e-12)
        assert calibration.camera.fx == fx and calibration.sigmas == {}
    with pytest.raises(InputError, match="CameraInfo messages on /gone: .* /cam0/camera_info"):
        open_inputs(path, whole, Topics(), info_topics=["/gone"])


def test_the_calibrations_topics_settle_doubt(tmp_path):
    path = bag(tmp_path, {}, imu_topic=["/imu0", "/fcu/imu"])
    text = CAMCHAIN.replace("/image", "/cam1/image_raw") + "imu0: {rostopic: /fcu/imu}"
    recording, _ = open_inputs(path, str(*write(tmp_path, {"a.yaml": text})), Topics())
    assert recording.topics[:2] == ("/cam1/image_raw", "/fcu/imu") and recording.warnings == []
    assert open_inputs(path, "realsense_d435i", Topics())[0].topics[:2] == (
        "/cam0/image_raw",
        "/imu0",
    )


def test_masks_go_to_their_cameras(tmp_path):
    cv2.imwrite(str(tmp_path / "m.png"), np.eye(480, 752, dtype=np.uint8) * 255)
    masks = (None, str(tmp_path / "m.png"))
    rig = open_inputs(bag(tmp_path, {}), "euroc", Topics(), True, mask_files=masks)[1]
    assert rig.mask is None and rig.second.mask.sum() == 480


def pair_with(left_tx_m, right_tx_m, names=("cam0", "cam1")):
    """Unrotated cameras, whose P hold these offsets. The second is truly 75 mm to the right."""
    K = np.array([[400.0, 0, 320], [0, 401, 240], [0, 0, 1]])
    return {
        f"/{name}/camera_info": camera_info(
            CAMERA, P=K @ np.c_[np.eye(3), [tx_m, 0, 0]], frame=frame
        )
        for name, tx_m, frame in zip(
            names, (left_tx_m, right_tx_m), ("ImageSample", "b"), strict=True
        )
    }


def baseline_m(tmp_path, once, names, file=None, info_topics=()):
    topics = [f"/{name}/image_raw" for name in names]
    path = bag(tmp_path, once, image_topic=topics[0], second_image_topic=topics[1])
    rig = open_inputs(path, file, Topics(topics[0], None, topics[1]), True, info_topics)[1]
    return rig.rig.p_cam_second.round(6).tolist(), [w for w in rig.warnings if "baseline" in w]


@pytest.mark.parametrize(
    "names, tx_m, x_m, is_reversed",
    [
        (("left", "right"), (0, -0.075), 0.075, False),
        (("left", "right"), (0.075, 0), 0.075, False),
        (("left", "right"), (-0.075, 0), 0.075, True),  # depthai-ros
        (("cam0", "cam1"), (-0.075, 0), 0.075, True),
        (("infra1", "infra2"), (0, 0.075), 0.075, True),
        (("right", "left"), (-0.075, 0), -0.075, False),
        (("right", "left"), (0, -0.075), -0.075, True),
        (("cam1", "cam0"), (-0.075, 0), -0.075, False),
        (("cam0", "cam1"), (0, 0.075), -0.075, False),  # a number is no side
    ],
)
def test_the_cameras_names_give_the_baselines_side(tmp_path, names, tx_m, x_m, is_reversed):
    found_m, warnings = baseline_m(tmp_path, pair_with(*tx_m, names), names)
    assert found_m == [x_m, 0, 0]
    assert ["wrong sign" in warning for warning in warnings] == [True] * is_reversed


@pytest.mark.parametrize("source", ["TF", "the calibration file"])
@pytest.mark.parametrize(
    "tx_m, x_m, warning",
    [((0, -0.075), 0.075, None), ((-0.075, 0), 0.075, "wrong sign"), ((0, -0.75), 0.074, "but")],
)
def test_p_yields_to_a_file_or_tf_that_contradicts_it(tmp_path, source, tx_m, x_m, warning):
    once, file, T = pair_with(*tx_m, "ab"), None, np.eye(4) + 0.074 * np.eye(4, k=3)
    if source == "TF":
        once["/tf_static"] = transforms(("ImageSample", "b", T))
    else:
        second = f"cam1: {{T_cn_cnm1: {np.linalg.inv(T).tolist()}}}"
        file = str(*write(tmp_path, {"a.yaml": CAMCHAIN + second}))
    found_m, warnings = baseline_m(tmp_path, once, "ab", file, ["/a/camera_info"])
    assert found_m == [x_m, 0, 0] and len(warnings) == bool(warning)
    assert all(warning in text and source in text for text in warnings)


T_OAK = np.eye(4)
T_OAK[:3] = np.c_[Rotation.from_rotvec([0.005, -0.012, 0.004]).as_matrix(), [0.075, 0.001, -0.001]]


def oak_rig(tmp_path, kind, file=None, is_reversed=False):
    """A turned pair as depthai-ros publishes it, by default or with its sockets' order reversed."""
    K, back = np.array([[400.0, 0, 320], [0, 401, 240], [0, 0, 1]]), np.linalg.inv(T_OAK)
    Rs = cv2.stereoRectify(K, None, K, None, (640, 480), back[:3, :3], back[:3, 3:].copy())[:2]
    if kind == "image_rect":  # it sets only the diagonal
        Rs = [R + np.diag(1.0 - R.diagonal()) for R in Rs]
    halves = [
        (R, K @ np.c_[np.eye(3), [tx, 0, 0]]) for R, tx in zip(Rs, (back[0, 3], 0), strict=True)
    ]
    names = "/oak/left", "/oak/right"
    once = {
        f"{name}/camera_info": camera_info(CAMERA, *half)
        for name, half in zip(names, halves[:: -1 if is_reversed else 1], strict=True)
    }
    first, second = (f"{name}/{kind}" for name in names)
    path = bag(tmp_path, once, image_topic=first, second_image_topic=second)
    return open_inputs(path, file, Topics(first, None, second), True, ["/oak/left/camera_info"])[1]


@pytest.mark.parametrize("kind", ["image_raw", "image_rect"])
def test_an_oak_d_pair_gives_its_true_pose(tmp_path, kind):
    rig, T = oak_rig(tmp_path, kind), T_OAK
    if kind == "image_rect":
        T = np.eye(4) + np.linalg.norm(T[:3, 3]) * np.eye(4, k=3)
    np.testing.assert_allclose(rig.R_imu_cam.T @ rig.second.R_imu_cam, T[:3, :3], atol=1e-6)
    np.testing.assert_allclose(rig.rig.p_cam_second, T[:3, 3], atol=1e-4)


def test_exchanged_rectifying_rotations_yield_to_a_file(tmp_path):
    second = f"cam1: {{T_cn_cnm1: {np.linalg.inv(T_OAK).tolist()}}}"
    rig = oak_rig(tmp_path, "image_raw", str(*write(tmp_path, {"a.yaml": CAMCHAIN + second})), True)
    R_first_second = rig.R_imu_cam.T @ rig.second.R_imu_cam
    np.testing.assert_allclose(R_first_second, T_OAK[:3, :3], atol=1e-6)
    assert any("turned by 1.6 deg" in warning for warning in rig.warnings)


@pytest.mark.parametrize("moving", ["base", "ImuSample"])
def test_tf_counts_while_the_chain_from_camera_to_imu_stands_still(tmp_path, moving):
    def links(shift_m):
        poses = {"base": np.eye(4), "ImuSample": np.array(T_CAM_IMU)}
        poses[moving] = poses[moving] + shift_m * np.eye(4, k=3)
        return transforms(
            ("odom", "base", poses["base"]), ("ImageSample", "ImuSample", poses["ImuSample"])
        )

    once = DRIVER | {"/tf": links(0.0), "/robot/tf": links(0.01)}
    once["/tf_static"] = transforms(("base", "ImageSample", T_BASE_IMU))
    calibration = open_recording(bag(tmp_path, once)).calibration()
    if moving == "base":
        np.testing.assert_allclose(pose(calibration), T_IMU_CAM[:3], atol=1e-12)
        assert calibration.warnings == ()
    else:
        assert calibration.sigmas["rotation_rad"] == 3 and "rigidly" in calibration.warnings[0]


@pytest.mark.parametrize("stored_topic", ["/cam0/image_rect", None, "/cam0/image_raw"])
def test_a_rectified_camera_is_not_rectified_again(tmp_path, stored_topic):
    """Release 0.2 stored no topic, or that of the file that it began with."""
    topics = {"image_topic": "/cam0/image_rect", "second_image_topic": "/cam1/image_rect"}
    path, file = bag(tmp_path, DRIVER | rectified_pair()[0], **topics), tmp_path / "rig.yaml"
    rig = open_inputs(path, None, Topics(), True)[1]
    assert (rig.image_topic, rig.second.image_topic) == tuple(topics.values())
    learned = replace(rig.camera, fx=rig.camera.fx + 2)
    write_calibration(replace(rig, camera=learned, image_topic=stored_topic), file)
    for info_topics in ((), ["/cam0/camera_info"]):
        again = open_inputs(path, str(file), Topics(), True, info_topics)[1]
        for part, expected in ((again, rig), (again.second, rig.second)):
            np.testing.assert_allclose(pose(part), pose(expected), atol=1e-9)


def test_a_saved_calibration_finds_its_topics_again(tmp_path):
    path = bag(tmp_path, {}, imu_topic=["/a/gyro", "/b/gyro"], accel_topic=["/c", "/d"])
    chosen = Topics("/cam1/image_raw", "/b/gyro", None, "/d")
    rig = open_inputs(path, "euroc", chosen)[1]
    write_calibration(rig, tmp_path / "rig.yaml")
    recording, again = open_inputs(path, str(tmp_path / "rig.yaml"), Topics())
    assert recording.topics == chosen and plain(again) == plain(rig)
