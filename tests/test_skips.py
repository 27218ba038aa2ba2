"""CI fails on a skip that it does not expect."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

SKIPPING = """
import pytest

def test_expected(): pytest.skip("network namespaces cannot be made here: no rights")
def test_called(): pytest.skip("no data")
@pytest.mark.skipif(True, reason="no engine")
def test_marked(): pass
"""


@pytest.mark.parametrize(
    ("ci", "flags", "summary"),
    [("", "-n0", "4 skipped"), ("true", "-n1", "1 failed, 1 skipped, 2 errors")],
    ids=["elsewhere", "in CI, under xdist"],
)
@pytest.mark.slow
def test_only_ci_refuses_skips(tmp_path, ci, flags, summary):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "test_some.py").write_text(SKIPPING)
    (tmp_path / "test_file.py").write_text("import pytest; pytest.importorskip('no_such_thing')")
    command = [sys.executable, "-m", "pytest", "-ra", "--continue-on-collection-errors", flags]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"CI": ci}, capture_output=True, text=True
    )
    assert f"= {summary} in" in done.stdout
    assert "network namespaces cannot be made here: no rights" in done.stdout
    assert done.returncode == bool(ci)
