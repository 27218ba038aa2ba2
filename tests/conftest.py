import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# Every test runs the kernels with bounds checks. numba's cache does not record that setting,
# so the checked kernels get a cache of their own.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / "build" / "numba-checked"))


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference results beside the project."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("../shared, which holds the public test data, is absent")
    return folder
