"""Every block's Jacobian, and the system built from them, against numerical derivatives."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from support.attempts import window_of
from support.stereo_frames import with_matches

from viinit_ros import Settings
from viinit_ros.belief.gaussians import Evidence
from viinit_ros.belief.parts import BY_NAME, STATE_SIZE
from viinit_ros.belief.prior import Prior
from viinit_ros.geometry import rotations
from viinit_ros.imu.noise import StepNoise
from viinit_ros.model.seed import GRAVITY, VELOCITY
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import ImuModel, default_calibration, simulate
from viinit_ros.simulation.tracks import NO_TRACK_NOISE, Tracks
from viinit_ros.solve import visual
from viinit_ros.solve.jacobians import LINEAR_PARTS, part_blocks
from viinit_ros.solve.solver import Belief, Problem
from viinit_ros.solve.system import assemble
from viinit_ros.solve.unknowns import STATE_BLOCKS, Layout, gravity_prior, step_blocks
from viinit_ros.window.lens import Warp
from viinit_ros.window.observed import lens_warp
from viinit_ros.window.stereo import fit_stereo
from viinit_ros.window.window import Window

IMU = ImuModel(rate_hz=1000.0, gyro_density=0.0, accel_density=0.0)
STEPS = 5
*PART_BLOCKS, JITTER = part_blocks(STEPS + 1)
LAYOUT = Layout([*STATE_BLOCKS, *PART_BLOCKS, *step_blocks(STEPS)])
BLOCKS = {block.name: block for block in LAYOUT.blocks}
TIMING = ("time_offset", "stamp_noise")
OF_THE_GYRO = ("gyro_scale", "gyro_axes")


@cache
def exact_window():
    """An exact stereo window with unevenly spaced images, and spare data at both ends."""
    flight = simulate(
        motions.handheld(1, rotation=2.0),
        1.2,
        calibration=default_calibration(stereo=True),
        imu=IMU,
        scene=Tracks(count=40, noise=NO_TRACK_NOISE),
        image_rate_hz=100.0,
    )
    kept = set(np.random.default_rng(0).integers(4, 7, 30).cumsum())
    window = with_matches(flight, window_of(flight, IMU.gyro_bias, kept))
    window.replace_frames(window.frames[3:-3])
    return window


def problem_of(window):
    return Problem(window, Belief(Prior(window.rig, Settings())), STEPS + 1)


@cache
def solved():
    problem = problem_of(exact_window())
    solution = problem.closed_form(exact_window().gyro_bias)
    for _ in range(3):
        solution = problem.refine(solution)
    return problem, solution, problem.point_after(solution)


def without_linear_error(name, error):
    """The problem with this error taken out of the data, which the solve itself never does."""
    window = exact_window()
    first_ns, last_ns = window.frames[0].stamp_ns, window.frames[-1].stamp_ns

    def mended(frame):
        if name == "zoom":
            phase = np.pi * (frame.stamp_ns - first_ns) / (last_ns - first_ns)
            focal = error @ np.cos(phase * np.arange(1, len(error) + 1))
            rays = lens_warp(window.rig, {"focal": [focal]}).unproject(frame.pixels)
            return frame._replace(bearings=window.rig.R_imu_cam @ rays.T)
        if frame.imu is None:
            return frame
        E = error.reshape(3, 3) if len(error) == 9 else error * np.eye(3)
        gyro, accel = frame.imu.gyro, frame.imu.accel
        if name in OF_THE_GYRO:
            return frame._replace(imu=frame.imu._replace(gyro=gyro + (gyro - IMU.gyro_bias) @ E.T))
        return frame._replace(imu=frame.imu._replace(accel=accel + accel @ E.T))

    other = Window(window.rig, window.gyro_bias, map(mended, window.history.frames))
    other.replace_frames([mended(frame) for frame in window.frames])
    return problem_of(other)


def residuals(name, change):
    """The accelerometer's, the gyro's, the flow's and the stereo pairs', with the depths held."""
    problem, solution, base = solved()
    full = np.zeros(LAYOUT.size)
    full[LAYOUT[name]] = change
    state, correction = solution.state + full[:STATE_SIZE], dict(solution.correction)
    biases = solution.step_biases + full[LAYOUT["step_biases"]].reshape(-1, 3)
    steps = solution.camera_steps + full[LAYOUT["camera_steps"]].reshape(-1, 3)
    if name in LINEAR_PARTS:
        problem = without_linear_error(name, change)
    elif name in BY_NAME:
        correction[name] = correction.get(name, 0.0) + change
    if name in OF_THE_GYRO:  # its Jacobian holds the steps' rotations
        biases = biases + BLOCKS[name].jacobian(base).gyro @ change
    if name in TIMING:  # its Jacobian holds the instants that the unknowns refer to
        delays_s = base.observed.under(correction).shifts_s
        turns = rotations.exp(-base.observed.rates * delays_s[:, None])
        steps = rotations.rotated(turns[1:], steps)
        state[VELOCITY] += delays_s[-1] * (newest_force() + state[GRAVITY])
        state[:6] = (state[:6].reshape(2, 3) @ turns[-1].T).ravel()
    moved = replace(
        solution, state=state, step_biases=biases, camera_steps=steps, correction=correction
    )
    point = problem.point_after(moved)
    flow, rho = point.structure.flow, base.structure.inverse_depths
    approach = (steps[:, None] @ flow.approach)[:, 0]
    nearing = 1.0 / (1.0 - rho * (flow.to_midstep @ approach))
    matches = point.structure.stereo.matches
    return (
        point.accel_residuals_m(),
        point.gyro_residuals_rad_s(),
        flow.change + point.structure.sideways * (rho * nearing)[:, None],
        fit_stereo(matches, rho, matches.to_pair @ approach, 1.0).residuals,
    )


def newest_force():
    problem, solution, _ = solved()
    return problem.observed.table.frames[-1].imu.accel[-1] - solution.state[9:12]


@cache
def numerical(name):
    size = LAYOUT[name].stop - LAYOUT[name].start
    step = 1e-3 if name == "stamp_noise" else 1e-5
    pairs = [(residuals(name, d), residuals(name, -d)) for d in step * np.eye(size)]
    return [np.array([(a[i] - b[i]) / (2.0 * step) for a, b in pairs]) for i in range(4)]


@pytest.mark.parametrize("block", LAYOUT.blocks, ids=lambda block: block.name)
def test_the_imus_rows(block):
    columns, (accel, gyro, _, _) = block.jacobian(solved()[2]), numerical(block.name)
    # The gyro's scale also acts on how the rate varies within a step, by millimetres.
    floor_m = 0.01 if block.name in OF_THE_GYRO else 1e-4
    for analytic, expected, floor in ((columns.accel, accel, floor_m), (columns.gyro, gyro, 1e-6)):
        analytic = np.zeros_like(expected) if analytic is None else analytic.transpose(2, 0, 1)
        share = 0.05 if block.name in (*TIMING, "accel_delay") else 0.01
        np.testing.assert_allclose(analytic, expected, atol=share * np.abs(expected).max() + floor)


@cache
def visual_hessians():
    """As assembled, and from the numerical Jacobian with each depth eliminated."""
    _, _, point = solved()
    structure, stereo = point.structure, point.structure.stereo
    noise = StepNoise(point.observed.steps, point.observed.rig.imu_noise)
    nothing = Evidence(np.zeros((0, 0)), np.zeros(0), np.zeros(0))
    with patch.multiple(
        "viinit_ros.solve.system", SHARED_MOVE_SHARE=0.0, SHARED_TURN_RAD_PER_SQRT_S=0.0
    ):
        system = assemble(point, LAYOUT, noise, nothing)

    def rows(flow, disparity):
        weighted = flow * np.sqrt(structure.weights)[:, None]
        weighted -= structure.flow.direction * (weighted * structure.flow.direction).sum(
            2, keepdims=True
        )
        return np.hstack(
            [weighted.reshape(len(flow), 3 * STEPS, -1), disparity * np.sqrt(stereo.weights)]
        )

    jacobian = np.vstack([rows(*numerical(block.name)[2:]) for block in LAYOUT.blocks])
    by_depth = structure.sideways * structure.nearing[:, None] ** 2
    depth = rows(by_depth[None], (stereo.matches.gains * stereo.nearing**2)[None])[0]
    jacobian -= depth * ((jacobian * depth).sum(1) / (depth * depth).sum(0))[:, None]
    flat = jacobian.reshape(LAYOUT.size, -1)
    # The solve leaves out how the gyro's matrix acts on the rate's variation within a step.
    assert (
        np.abs(flat[LAYOUT["gyro_axes"]]).max() < 0.03 * np.abs(flat[LAYOUT["step_biases"]]).max()
    )
    flat[LAYOUT["gyro_axes"]] = 0.0
    return system.visual.hessian, flat @ flat.T


@pytest.mark.parametrize("block", LAYOUT.blocks, ids=lambda block: block.name)
def test_the_images_terms(block):
    assembled, expected = visual_hessians()
    # The timing parts' numerical derivatives move the unknowns' instants, which only the IMU sees.
    sizes = np.sqrt(expected.diagonal()) + 1e-3 * np.sqrt(expected[LAYOUT["step_biases"]].max())
    place = LAYOUT[block.name]
    assert np.abs((assembled - expected) / sizes / sizes[:, None])[place].max() < 0.06
    of_the_imu = ("gravity", "velocity", "biases", "translation", *OF_THE_GYRO)
    is_seen = block.name not in of_the_imu and not block.name.startswith("accel")
    assert assembled[place].any() == is_seen


def test_each_images_own_time_adds_up_to_the_stamps_noise():
    point = solved()[2]
    each, whole = JITTER.jacobian(point), BLOCKS["stamp_noise"].jacobian(point)
    delays_s = -point.observed.strays_s
    np.testing.assert_allclose(each.accel @ delays_s, whole.accel[..., 0], atol=1e-12)
    np.testing.assert_allclose(np.tensordot(delays_s, each.turns, 1), whole.turns[0], atol=1e-12)


def test_errors_that_the_features_share_add_to_the_steps_covariance():
    rng = np.random.default_rng(0)
    rows, added = 300.0 * rng.normal(size=(40, 12)), np.append(np.zeros(6), 0.003 * rng.random(6))
    own = visual.VisualSystem(rows.T @ rows, rng.normal(size=(12, 5)))
    shared = visual.with_shared_errors(own, np.diag(added[6:] ** 2))
    np.testing.assert_allclose(
        np.linalg.inv(shared.hessian), np.linalg.inv(own.hessian) + np.diag(added**2), atol=1e-12
    )
    np.testing.assert_allclose(np.linalg.solve(*shared), np.linalg.solve(*own), atol=1e-12)


def test_the_gradient_is_that_of_the_cost():
    problem, solution, _ = solved()
    off = 1e-4 * np.random.default_rng(0).normal(size=(2, STEPS, 3))
    moved = replace(
        solution,
        step_biases=solution.step_biases + off[0],
        camera_steps=solution.camera_steps + off[1],
    )

    def step_from(point):
        shapes = point.structure.residuals.shape, point.structure.stereo.weights.shape
        empty = (np.zeros((0, *shape)) for shape in shapes)
        system = visual.linearize(point.structure, point.turn_by_bias, *empty)
        return np.linalg.solve(system.hessian, system.feature_gradients.sum(1))

    step = step_from(problem.point_after(moved)) - step_from(solved()[2])
    np.testing.assert_allclose(step, off.ravel(), atol=2e-5)


def test_gravitys_prior():
    def cost(gravity):
        return 0.5 * ((np.linalg.norm(gravity) - 9.81) / 0.01) ** 2

    gravity = np.array([3.0, -4.0, 8.5])
    expected = [(cost(gravity + d) - cost(gravity - d)) / 2e-6 for d in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(gravity_prior(gravity, 9.81)[1], expected, rtol=1e-6)


@pytest.mark.parametrize("model", ["radtan", "equidistant"])
def test_the_lens_away_from_its_declared_values(model):
    camera = replace(
        default_calibration().camera, model=model, distortion=(-0.1, 0.02, 0.0, 0.0), fy=460.0
    )
    pixels = np.random.default_rng(0).uniform((60, 60), (690, 420), (30, 2))

    def warp(x):
        return Warp(camera, x[0], x[1:3], x[3:5], x[5:])

    def log_span(lens):
        by_x, by_y = (lens.unproject(pixels + d) - lens.unproject(pixels - d) for d in np.eye(2))
        return 0.5 * np.log(np.linalg.norm(np.cross(by_x, by_y), axis=1))

    at = np.array([0.1, 0.03, -0.02, 0.11, -0.02, 0.0, 0.0])
    pairs = [(warp(at + d), warp(at - d)) for d in 1e-3 * np.eye(7)]
    by_bearing, by_span = warp(at).derivatives(pixels)
    moves = [(a.unproject(pixels) - b.unproject(pixels)) / 2e-3 for a, b in pairs]
    np.testing.assert_allclose(by_bearing.swapaxes(1, 2), moves, atol=2e-3)
    spans = [(log_span(a) - log_span(b)) / 2e-3 for a, b in pairs]
    np.testing.assert_allclose(by_span, spans, atol=0.02)
    fitted = warp(at).fitted_camera()
    np.testing.assert_allclose(fitted.project(warp(at).unproject(pixels)), pixels, atol=0.5)
