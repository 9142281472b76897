import cv2
import pytest

from viinit_ros.errors import InputError
from viinit_ros.evaluation.attempt_plot import AttemptPlot
from viinit_ros.model.settings import Settings
from viinit_ros.runs.attempts import run_attempt
from viinit_ros.simulation import motions
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import EPOCH_NS, simulate
from viinit_ros.simulation.tracks import NO_TRACK_NOISE, Tracks

GOLD_BGR, MAGENTA = (0, 215, 255), (255, 0, 255)
STILL = simulate(motions.still(), 1.0, scene=Tracks(noise=NO_TRACK_NOISE))


def observed(source, **settings):
    plot = AttemptPlot(Settings(**settings))
    attempt = run_attempt(
        source, source.calibration, Settings(**settings), EPOCH_NS, observe=plot.observe
    )
    return plot, (attempt.stamp_ns - EPOCH_NS) * 1e-9


def test_the_stages_are_marked_in_order_and_the_tracks_drawn(tmp_path):
    plot, wait_s = observed(simulate(motions.handheld(), 2.0, scene=Room()))
    bias, first, second = plot.moments_s().values()
    assert 0 < bias[0] < first[0] < second[0] == wait_s
    plot.save(tmp_path / "plot.png")
    assert (cv2.imread(str(tmp_path / "plot.png")) == GOLD_BGR).all(2).sum() > 500


def test_stereo_matches_are_drawn(tmp_path):
    plot, _ = observed(simulate(motions.handheld(), 0.1, stereo=True), stereo=True)
    plot.save(tmp_path / "plot.png")
    assert (cv2.imread(str(tmp_path / "plot.png")) == MAGENTA).all(2).sum() > 200


def test_no_stage_is_marked_that_was_not_passed(tmp_path):
    plot, _ = observed(STILL)
    assert list(plot.moments_s().values())[1:] == [[], []]
    plot.save(tmp_path / "plot.svg")
    assert "No seed. The platform stands still" in (tmp_path / "plot.svg").read_text()
    plot, wait_s = observed(STILL, allow_static=True)
    assert plot.moments_s() == {"static seed": [wait_s]}


def test_an_attempt_without_images_is_drawn_and_a_bad_path_is_named(tmp_path):
    plot = AttemptPlot(Settings())
    plot.save(tmp_path / "plot.svg")
    assert "No image was processed" in (tmp_path / "plot.svg").read_text()
    for name, cause in (("plot.doc", "must end in"), ("missing/plot.png", "does not exist")):
        with pytest.raises(InputError, match=cause):
            plot.save(tmp_path / name)
