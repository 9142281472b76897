import os
from dataclasses import replace

import numpy as np
import pytest

from viinit_ros.evaluation.cases import Case, find_recordings, open_case
from viinit_ros.evaluation.metrics import score
from viinit_ros.evaluation.parallel import map_attempts
from viinit_ros.evaluation.protocol import Protocol, Study, evaluate
from viinit_ros.io.recordings.truth import Truth
from viinit_ros.model.settings import Settings
from viinit_ros.runs.attempts import run_attempt
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import EPOCH_NS, simulate
from viinit_ros.simulation.tracks import NO_TRACK_NOISE, Tracks


def case_of(motion, duration_s):
    source = simulate(motion, duration_s, scene=Tracks(noise=NO_TRACK_NOISE))
    return Case("case", "simulated tracks", source, source.calibration, source.truth)


@pytest.mark.parametrize(
    ("protocol", "starts_s"),
    [
        (Protocol(), [0, 0.5, 1, 1.5, 2, 2.5]),
        (Protocol(every_s=2.0, late_starts=True), [0, 2, 4]),
        (Protocol(max_attempts=2), [0.5, 2]),
        (Protocol(every_s=0.0, start_s=1.0, duration_s=3.1), [1, 1.05, 1.1]),
        (Protocol(start_s=1.0, duration_s=1.0, late_starts=True), [1, 1.5, 2]),
        (Protocol(start_s=9.0), []),
    ],
)
def test_starts(protocol, starts_s):
    starts_ns = np.array(protocol.starts_ns(case_of(motions.still(), 5.5)))
    assert (starts_ns - EPOCH_NS) * 1e-9 == pytest.approx(starts_s)


def test_real_recordings_get_the_attempts_that_the_peers_got(data_dir):
    cases = map(open_case, find_recordings([data_dir / "euroc"]))
    counts = {case.name: len(Protocol().starts_ns(case)) for case in cases}
    assert counts == {"MH_01_handheld": 8, "MH_05_flight": 32, "V1_01_standing": 0}


def test_a_real_flight_without_images_gets_a_camera_that_fits_its_imu(data_dir):
    case = open_case(data_dir / "euroc_no_images" / "V1_02_medium")
    (start_ns,) = Protocol(max_attempts=1).starts_ns(case)
    seed = run_attempt(case.source, case.calibration, Settings(), start_ns, 3.0).seed
    assert case.images == "simulated tracks"
    assert not score(seed, case.truth).is_wrong


def test_workers_give_what_a_direct_attempt_gives_and_truth_only_scores():
    moving, standing = case_of(motions.handheld(), 3.5), case_of(motions.still(), 1.5)
    # The truth ends at 1.9 s, so the attempt from 2 s has none.
    short = replace(moving, truth=Truth(**{k: v[:480] for k, v in vars(moving.truth).items()}))
    study = Study([short, standing], Protocol(every_s=2.0, timeout_s=1.5), workers=2)
    ((moved, stood),) = evaluate(study, [Settings()])
    direct = run_attempt(moving.source, moving.calibration, Settings(), EPOCH_NS, 1.5)
    first, second = moved.outcomes
    assert first.errors == pytest.approx(score(direct.seed, moving.truth), rel=1e-4)
    assert first.wait_s == (direct.seed.stamp_ns - EPOCH_NS) * 1e-9
    assert second.initialized and second.errors is None
    assert [(o.initialized, o.code, o.wait_s) for o in stood.outcomes] == [
        (False, "standing_still", 1.5)
    ]


def test_a_failure_ends_the_batches_under_way(tmp_path):
    slow = [f"sleep 0.1; touch {tmp_path}/{i}" for i in range(12)]
    with pytest.raises(ValueError, match="not a number"):
        map_attempts([(int, ["not a number"]), (os.system, slow)], 1)
    assert len(list(tmp_path.iterdir())) < len(slow)


def test_results_keep_their_order_and_workers_have_one_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    jobs = [(abs, range(-30, 0)), (abs, []), (os.getenv, ["OPENBLAS_NUM_THREADS"])]
    jobs.append((eval, ["__import__('cv2').getNumThreads()"]))
    assert map_attempts(jobs, 2) == [list(range(30, 0, -1)), [], ["1"], [1]]
    assert os.environ["OPENBLAS_NUM_THREADS"] == "4"
