"""The adjustment's derivatives against numerical ones, on exact data from a stereo rig."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from viinit_ros.calibrate import noises
from viinit_ros.calibrate.adjustment import moved, normal_equations
from viinit_ros.calibrate.footage import Keyframe
from viinit_ros.calibrate.imu_record import ImuRecord
from viinit_ros.calibrate.inertial import step_rows
from viinit_ros.calibrate.lens import Lens, Optics
from viinit_ros.calibrate.stretch import STATE_SIZE, WANDER_SIZE, Sightings, Stretch, TrackNoise
from viinit_ros.calibrate.unknowns import IMU_SIZE, Estimate, Unknowns
from viinit_ros.geometry.camera import Camera
from viinit_ros.imu.buffer import ImuSegment
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import default_calibration

GIVEN = default_calibration(stereo=True)
MOTION = motions.handheld(rotation=2.0)
STAMPS_S = np.arange(0.2, 1.0, 0.15)
SPREAD_PX = np.random.default_rng(0).uniform((20, 20), (732, 460), (300, 2))
UNKNOWNS = Unknowns(GIVEN, SPREAD_PX, SPREAD_PX)


def imu_record(estimate):
    times_s = np.arange(0.0, 1.2, 0.001)
    rate = MOTION.at(times_s, estimate.calibration).rate_imu
    late = MOTION.at(times_s - estimate["accel_delay"], estimate.calibration)
    force = np.einsum("nji,nj->ni", late.R_world_imu, late.a_world + (0.0, 0.0, 9.81))
    readings = np.array([rate, force]) @ np.linalg.inv(estimate.matrices).swapaxes(1, 2)
    return ImuRecord([ImuSegment(times_s, *(readings + estimate.biases[:, None]))])


def keyframe(estimate, stamp_s, points):
    rig, shares = estimate.calibration, np.zeros(len(points))

    def seen_by(optics, mount):
        times_s = stamp_s + rig.time_offset_s + rig.readout_s * shares
        R, p = MOTION.at(times_s, rig).camera_poses(mount)
        return optics.project(np.einsum("nji,nj->ni", R, points - p))

    for _ in range(4):
        pixels = seen_by(estimate.optics, rig)
        shares = pixels[:, 1] / rig.camera.height - 0.5
    second = seen_by(estimate.second_optics, rig.second)
    ids = np.flatnonzero((abs(pixels - (376, 240)) < (350, 215)).all(1))
    return Keyframe(stamp_s, ids, pixels[ids], second[ids])


@cache
def truth():
    """Away from the given calibration in every part, so that no derivative is a special case."""
    rng, x = np.random.default_rng(1), np.zeros(UNKNOWNS.size)
    for part in UNKNOWNS.parts:
        x[UNKNOWNS[part.name]] = rng.normal(0.0, part.grade_sigmas[1], part.size)
    x[UNKNOWNS["readout"]], x[UNKNOWNS["parallax_readout"]] = 0.01, 0.0
    estimate = Estimate(UNKNOWNS, x)
    state = MOTION.at(STAMPS_S + estimate.calibration.time_offset_s, estimate.calibration)
    R, p = (pose[2] for pose in state.camera_poses(estimate.calibration))
    points = p + GIVEN.camera.unproject(SPREAD_PX[:60]) @ R.T * rng.uniform(1.5, 4.0, (60, 1))
    sightings = Sightings.of([keyframe(estimate, stamp_s, points) for stamp_s in STAMPS_S])
    wander, noise = np.zeros((len(STAMPS_S), WANDER_SIZE)), TrackNoise(0.1, 0.1, 0.1)
    stretch = Stretch(imu_record(estimate), sightings, False, STAMPS_S, *state[:3], wander, noise)
    return stretch, estimate


def stepped(step):
    stretch, estimate = truth()
    after = Estimate(UNKNOWNS, estimate.x + step[-UNKNOWNS.size :])
    return moved(stretch, step[: -UNKNOWNS.size].reshape(-1, STATE_SIZE), estimate, after), after


def directions():
    """A random one within each part of the states, and within each part of the calibration."""
    rng, states = np.random.default_rng(2), len(STAMPS_S) * STATE_SIZE
    edges = (0, 3, 6, 9, 12, 15, 16, 17, 20)
    places = {
        f"state {first}": np.arange(states).reshape(-1, STATE_SIZE)[:, first:end].ravel()
        for first, end in zip(edges, edges[1:], strict=False)
    }
    places |= {p.name: states + np.r_[UNKNOWNS[p.name]] for p in UNKNOWNS.parts}
    for name, place in places.items():
        direction = np.zeros(states + UNKNOWNS.size)
        direction[place] = rng.normal(size=len(place))
        yield name, direction


def test_the_imus_rows_are_the_derivatives_of_its_residuals():
    rows = step_rows(*truth(), noises.START)[0]
    assert abs(rows[..., -1]).max() < 0.2
    for name, direction in directions():
        step = 1e-6 * direction
        ahead, behind = (step_rows(*stepped(s * step), noises.START)[0] for s in (1, -1))
        states = step[: -UNKNOWNS.size].reshape(-1, STATE_SIZE)
        own = np.hstack([states[:-1], states[1:], np.tile(step[-IMU_SIZE:], (len(rows), 1))])
        expected = (rows[..., :-1] @ own[..., None])[..., 0]
        # A state that follows its image in time leaves the residuals nearly as they were.
        tolerance = 5e-3 * abs(expected).max() if "offset" not in name else 1e-4
        tolerance = max(tolerance, 1e-4 * (name in ("state 15", "state 16")), 1e-12)
        assert abs(0.5 * (ahead - behind)[..., -1] - expected).max() < tolerance, name


def test_the_tracks_normal_equations_are_the_derivatives_of_their_gradient():
    """This covers both cameras' rows, the elimination of the points, and the camera's pose."""
    no_imu = np.zeros((len(STAMPS_S) - 1, 1, 2 * STATE_SIZE + IMU_SIZE + 1))
    normal, misfit = normal_equations(*truth(), no_imu)
    assert abs(misfit.residuals).max() < 0.02 and misfit.second_count > 200
    hessian = normal[:-1, :-1]
    scales = np.sqrt(hessian.diagonal()) + 1e-9
    for name, direction in directions():
        if name.startswith(("gyro", "accel", "state 9", "state 12")):
            continue  # they reach the tracks only through the motion within one readout
        step = 0.1 * direction / np.sqrt(direction @ hessian @ direction)
        ahead, behind = (normal_equations(*stepped(s * step), no_imu)[0] for s in (1, -1))
        expected, found = hessian @ step, 0.5 * (ahead - behind)[:-1, -1]
        assert abs((found - expected) / scales).max() < 0.03 * abs(expected / scales).max(), name


@pytest.mark.parametrize(
    ("model", "focal_px", "distortion"),
    [
        ("radtan", 460.0, (-0.28, 0.07, 1e-3, -1e-3, 0.001)),
        ("rational", 460.0, (0.3, 0.02, 1e-3, 1e-3, 0.0, 0.55, 0.05, 0.0)),
        ("equidistant", 300.0, (0.01, -0.005, 0.0, 0.0)),
        ("mei", 700.0, (1.2, -0.2, 0.1, 1e-3, 1e-3)),
        ("double_sphere", 280.0, (-0.2, 0.57)),
        ("extended_unified", 350.0, (0.6, 1.1)),
        ("fov", 350.0, (0.9,)),
    ],
)
def test_every_camera_models_derivatives(model, focal_px, distortion):
    lens = Lens(Camera(model, 752, 480, focal_px, focal_px, 370.0, 245.0, distortion), SPREAD_PX)
    x = np.random.default_rng(3).normal(0.0, 5e-4, lens.size)
    optics, rays = Optics(lens, x), lens.given.unproject(SPREAD_PX[:40])
    found = optics.by_lens(rays, optics.project(rays))
    for column, step in enumerate(1e-6 * np.eye(lens.size)):
        expected = (
            Optics(lens, x + step).project(rays) - Optics(lens, x - step).project(rays)
        ) / 2e-6
        assert abs(found[..., column] - expected).max() < 1e-3 * abs(expected).max(), column


def test_a_lens_within_its_model_is_stored_as_it_is():
    lens = Lens(replace(GIVEN.camera, distortion=(-0.27, 0.07, 0.0, 0.0)), SPREAD_PX)
    x = np.append(np.random.default_rng(4).normal(0.0, 0.005, 8), np.zeros(lens.size - 8))
    np.testing.assert_allclose(lens.unrippled(x), x, atol=1e-6)
