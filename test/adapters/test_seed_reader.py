"""The C++ reader against what Python writes. The rest of the adapters needs OpenVINS or VINS."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.seeds import example_seed, stacked

from viinit_ros.handoff.conventions import rotation_world_imu
from viinit_ros.io.seed_file import seed_record, write_seed

ADAPTERS = Path(__file__).parents[2] / "adapters"
EIGEN, BOOST = Path("/usr/include/eigen3"), Path("/usr/include/boost/property_tree")


@pytest.mark.skipif(
    not (shutil.which("g++") and EIGEN.is_dir() and BOOST.is_dir()),
    reason="needs g++, libeigen3-dev and libboost-dev",
)
def test_reads_what_python_writes(tmp_path):
    program, source = tmp_path / "print_seed", Path(__file__).with_name("print_seed.cpp")
    includes = [f"-I{ADAPTERS}/include", f"-I{ADAPTERS}/vins/include", f"-isystem{EIGEN}"]
    subprocess.run(["g++", "-std=c++11", *includes, source, "-o", program], check=True)
    seed = example_seed()
    paths = [tmp_path / f"{name}.json" for name in ("good", "tilted", "vins", "missing")]
    write_seed(seed, paths[0])
    paths[1].write_text(json.dumps(seed_record(seed) | {"orientation_xyzw": [0, 0, 0, 1]}))
    write_seed(seed, paths[2], "vins")

    good, tilted, vins, missing = subprocess.check_output([program, *paths], text=True).splitlines()
    valid, time_s, *numbers = map(float, good.split())
    assert valid == 1
    assert time_s == pytest.approx(seed.imu_stamp_ns / 1e9 - 0.5, abs=1e-6)
    expected = np.r_[stacked(seed), rotation_world_imu(seed).ravel(), seed.covariance.ravel()]
    np.testing.assert_allclose(numbers, expected, atol=1e-14)
    assert tilted.startswith("0 ")
    assert "not a seed file" in vins
    assert "cannot open" in missing
