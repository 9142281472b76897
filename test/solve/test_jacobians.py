"""Every block's Jacobian, and the system built from them, against numerical derivatives."""

from dataclasses import replace
from functools import cache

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
from viinit_ros.solve.jacobians import part_blocks
from viinit_ros.solve.solver import Belief, Problem
from viinit_ros.solve.system import assemble
from viinit_ros.solve.unknowns import STATE_BLOCKS, Layout, gravity_prior, step_blocks
from viinit_ros.window.lens import Warp
from viinit_ros.window.stereo import fit_stereo

IMU = ImuModel(rate_hz=1000.0, gyro_density=0.0, accel_density=0.0)
STEPS = 5
LAYOUT = Layout([*STATE_BLOCKS, *part_blocks(STEPS + 1), *step_blocks(STEPS)])
TIMING = ("time_offset", "stamp_noise")


@cache
def solved():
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
    problem = Problem(window, Belief(Prior(window.rig, Settings())), STEPS + 1)
    solution = problem.closed_form(window.gyro_bias)
    for _ in range(3):
        solution = problem.refine(solution)
    return problem, solution, problem.point_after(solution)


def residuals(name, change):
    """The accelerometer's, the gyro's, the flow's and the stereo pairs', with the depths held."""
    problem, solution, base = solved()
    full = np.zeros(LAYOUT.size)
    full[LAYOUT[name]] = change
    state, correction = solution.state + full[:STATE_SIZE], dict(solution.correction)
    biases = solution.step_biases + full[LAYOUT["step_biases"]].reshape(-1, 3)
    steps = solution.camera_steps + full[LAYOUT["camera_steps"]].reshape(-1, 3)
    if name in BY_NAME:
        correction[name] = correction.get(name, 0.0) + change
    if name == "gyro_scale":  # its Jacobian holds the steps' rotations
        biases = biases + BY_NAME[name].jacobian(base).gyro @ change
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
    floor_m = 0.01 if block.name == "gyro_scale" else 1e-4
    for analytic, expected, floor in ((columns.accel, accel, floor_m), (columns.gyro, gyro, 1e-6)):
        analytic = np.zeros_like(expected) if analytic is None else analytic.transpose(2, 0, 1)
        share = 0.05 if block.name in TIMING else 0.01
        np.testing.assert_allclose(analytic, expected, atol=share * np.abs(expected).max() + floor)


@cache
def visual_hessians():
    """As assembled, and from the numerical Jacobian with each depth eliminated."""
    _, _, point = solved()
    structure, stereo = point.structure, point.structure.stereo
    noise = StepNoise(point.observed.steps, point.observed.rig.imu_noise)
    system = assemble(point, LAYOUT, noise, Evidence(np.zeros((0, 0)), np.zeros(0), np.zeros(0)))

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
    return system.visual.hessian, flat @ flat.T


@pytest.mark.parametrize("block", LAYOUT.blocks, ids=lambda block: block.name)
def test_the_images_terms(block):
    assembled, expected = visual_hessians()
    # The timing parts' numerical derivatives move the unknowns' instants, which only the IMU sees.
    sizes = np.sqrt(expected.diagonal()) + 1e-3 * np.sqrt(expected[LAYOUT["step_biases"]].max())
    place = LAYOUT[block.name]
    assert np.abs((assembled - expected) / sizes / sizes[:, None])[place].max() < 0.06
    is_seen = block.name not in (
        "gravity",
        "velocity",
        "biases",
        "translation",
        "gyro_scale",
        "accel_scale",
    )
    assert assembled[place].any() == is_seen


def test_the_gradient_is_that_of_the_cost():
    problem, solution, _ = solved()
    off = 1e-4 * np.random.default_rng(0).normal(size=(2, STEPS, 3))
    moved = replace(
        solution,
        step_biases=solution.step_biases + off[0],
        camera_steps=solution.camera_steps + off[1],
    )
    point = problem.point_after(moved)
    empty = (
        np.zeros((0, *point.structure.residuals.shape)),
        np.zeros((0, *point.structure.stereo.weights.shape)),
    )
    system = visual.linearize(point.structure, point.turn_by_bias, *empty)
    step = np.linalg.solve(system.hessian, system.feature_gradients.sum(1))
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
        return Warp(camera, x[0], x[1:3], x[3:])

    def log_span(lens):
        by_x, by_y = (lens.unproject(pixels + d) - lens.unproject(pixels - d) for d in np.eye(2))
        return 0.5 * np.log(np.linalg.norm(np.cross(by_x, by_y), axis=1))

    at = np.array([0.1, 0.03, -0.02, 0.15, -0.05])
    pairs = [(warp(at + d), warp(at - d)) for d in 1e-3 * np.eye(5)]
    moves = [(a.unproject(pixels) - b.unproject(pixels)) / 2e-3 for a, b in pairs]
    np.testing.assert_allclose(warp(at).derivatives(pixels), moves, atol=2e-3)
    spans = [(log_span(a) - log_span(b)) / 2e-3 for a, b in pairs]
    np.testing.assert_allclose(warp(at).magnifications(pixels), spans, atol=0.02)
    fitted = warp(at).fitted_camera()
    np.testing.assert_allclose(fitted.project(warp(at).unproject(pixels)), pixels, atol=0.5)
