import numpy as np
import pytest

from viinit_ros.geometry import rotations
from viinit_ros.geometry.two_view import estimate_rotation

PX = 1 / 460


def views(rng, baseline_m, planar=False, outliers=0.0, noise_px=0.2):
    rays = np.array([rng.uniform(-0.8, 0.8, 150), rng.uniform(-0.5, 0.5, 150), np.ones(150)])
    normal = np.array([*rng.uniform(-0.4, 0.4, 2), 1.0])
    points = rays * (4.0 / (normal @ rays) if planar else rng.uniform(2.0, 8.0, 150))
    R, t = rotations.exp(rng.normal(0.0, 0.1, 3)), rng.normal(size=3)
    t *= baseline_m / np.linalg.norm(t)
    later = unit(R.T @ (points - t[:, None])) + rng.normal(0.0, noise_px * PX, (3, 150))
    bad = round(outliers * 150)
    later[:, :bad] += rng.normal(0.0, 30.0 * PX, (3, bad))
    return unit(points), unit(later), R, t


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=0)


def errors_deg(baseline_m, guess_sigma_rad=0.004, **scene):
    rng, errors = np.random.default_rng(0), []
    for _ in range(20):
        first, later, R, _ = views(rng, baseline_m, **scene)
        if guess_sigma_rad:
            guess = rotations.exp(rng.normal(0.0, guess_sigma_rad, 3)) @ R
            found = estimate_rotation(first, later, guess, guess_sigma_rad)
        else:
            found = estimate_rotation(first, later)
        errors.append(np.degrees(np.linalg.norm(rotations.log(found.R_0_1 @ R.T))))
    return np.array(errors)


@pytest.mark.parametrize("baseline_m", [0.0, 0.002, 0.05, 0.5])
def test_exact_matches_give_the_exact_rotation(baseline_m):
    assert errors_deg(baseline_m, noise_px=0.0).max() < 1e-5


@pytest.mark.parametrize("guess_sigma_rad", [0.004, None])
@pytest.mark.parametrize("outliers", [0.0, 0.3])
@pytest.mark.parametrize("baseline_m", [0.0, 0.002, 0.02, 0.3])
def test_noise_and_outliers(baseline_m, outliers, guess_sigma_rad):
    errors = errors_deg(baseline_m, guess_sigma_rad, outliers=outliers)
    # At 2 px of parallax, translation can pass for a tenth of a degree of rotation.
    assert np.median(errors) < 0.04 and errors.max() < (0.15 if baseline_m == 0.02 else 0.1)


@pytest.mark.parametrize("outliers", [0.0, 0.3])
def test_the_guess_picks_among_a_planes_two_solutions(outliers):
    # The other solution is 4 degrees away, and the guess 0.4.
    errors = errors_deg(0.3, planar=True, outliers=outliers)
    assert np.median(errors) < 0.06 and errors.max() < 0.3


def test_direction_and_inliers():
    first, later, R, t = views(np.random.default_rng(3), 0.3, outliers=0.3)
    found = estimate_rotation(first, later, R, 0.01)
    assert not found.is_pure_rotation
    assert found.direction @ t / 0.3 > 0.999
    assert found.inliers[45:].mean() > 0.97 and found.inliers[:45].mean() < 0.1


def test_pure_rotation_is_recognized():
    first, later, R, _ = views(np.random.default_rng(4), 0.0, outliers=0.3)
    found = estimate_rotation(first, later, R, 0.01)
    assert found.is_pure_rotation and not found.inliers[:45].any()


def test_identical_views_keep_their_matches_whatever_the_guess():
    rng = np.random.default_rng(5)
    for _ in range(10):
        rays = views(rng, 0.0)[0]
        found = estimate_rotation(rays, rays, rotations.exp(rng.normal(0.0, 0.1, 3)), 0.04)
        assert found.inliers.sum() >= 8 and np.abs(rotations.log(found.R_0_1)).max() < 1e-6
