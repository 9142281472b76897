import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder that holds `euroc/`, `euroc_no_images/` and `calibrations/`."""
    folder = os.environ.get("VIINIT_DATA")
    if not folder:
        pytest.skip("set VIINIT_DATA to the folder of real recordings")
    assert Path(folder).is_dir(), f"VIINIT_DATA={folder} is not a folder"
    return Path(folder).resolve()
