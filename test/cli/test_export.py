import json

import numpy as np
import pytest
import yaml
from support.seeds import assert_same_seed, example_seed

from viinit_ros.cli import main
from viinit_ros.handoff import conventions
from viinit_ros.io.seeds.seed_file import read_seed, seed_record

SEED = example_seed()


@pytest.fixture(autouse=True)
def line_of_viinit_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = {"status": "initialized", "start_ns": 1, **seed_record(SEED)}
    (tmp_path / "seed.json").write_text(json.dumps(line) + "\n")


def test_converts_the_whole_seed():
    assert main(["export", "seed.json", "seed.yaml"]) == 0
    assert_same_seed(read_seed("seed.yaml"), SEED)


def test_converts_to_openvins(tmp_path):
    assert main(["export", "seed.json", "out.json", "--form", "openvins"]) == 0
    assert json.loads((tmp_path / "out.json").read_text()) == {
        "format": "viinit_openvins",
        "version": 1,
        "state": conventions.openvins_state(SEED).tolist(),
        "covariance": conventions.openvins_covariance(SEED).tolist(),
    }


def test_converts_to_vins(tmp_path):
    assert main(["export", "seed.json", "out.yaml", "--form", "vins"]) == 0
    record = yaml.safe_load((tmp_path / "out.yaml").read_text())
    assert list(record) == ["format", "version", "header", "td", "P", "R", "V", "Ba", "Bg", "g"]
    assert (record["format"], record["td"]) == ("viinit_vins", -0.025)
    np.testing.assert_allclose(np.transpose(record["R"]) @ record["V"], SEED.velocity)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.json", "out.json"], "missing.json: No such file"),
        (["seed.json", "out.csv", "--form", "vins"], "use .json or .yaml"),
        (["seed.json", "./seed.json", "--form", "vins"], "is an input of this run"),
    ],
)
def test_refuses_and_loses_nothing(tmp_path, capsys, arguments, cause):
    assert main(["export", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["seed.json"]
    assert_same_seed(read_seed("seed.json"), SEED)
