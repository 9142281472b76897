import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

TESTS = Path(__file__).parent
sys.path[:0] = [str(TESTS.parent), str(TESTS)]  # Humble's pytest 6 has no `pythonpath` option

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share their costly data. Those of ROS share topics, so they go one by one."""
    for item in items:
        file = Path(item.module.__file__)
        group = "ros" if file.parent.name == "ros" else f"{file.parent.name}.{file.stem}"
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def data_dir():
    """The folder that holds `euroc/`, `euroc_no_images/` and `calibrations/`."""
    folder = os.environ.get("VIINIT_DATA")
    if not folder:
        pytest.skip("set VIINIT_DATA to the folder of real recordings")
    assert Path(folder).is_dir(), f"VIINIT_DATA={folder} is not a folder"
    return Path(folder).resolve()
