import re
import subprocess
import sys


def demo(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "viinit_ros.ros.demo", *arguments],
        capture_output=True,
        text=True,
        timeout=300,
    )


def test_the_rendered_demo_prints_a_seed_near_the_truth(monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")  # which the demo must not use
    done = demo()
    assert done.returncode == 0, done.stderr
    assert "Seed on " in done.stderr
    errors = dict(re.findall(r"^(\w+) \(.*\|.*\| +([\d.]+)", done.stdout, re.MULTILINE))
    assert float(errors["gravity"]) < 2 and float(errors["velocity"]) < 0.15


def test_without_a_seed_the_demo_gives_the_reason(room):
    done = demo(room.folder, "--start", "2.9")
    assert done.returncode == 1 and done.stdout.startswith("No seed ("), done.stderr


def test_unusable_input_ends_the_demo(room):
    done = demo(room.folder, "--calib", "missing.yaml")
    assert done.returncode == 2 and "no such calibration file" in done.stderr
