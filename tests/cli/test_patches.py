"""The command spares itself some imports, unless Beam or Arrow is newer than it knows."""

import subprocess
import sys

import pytest

BUILD = """
import atexit, sys
from sketchbound.cli import main, patches
patches.NEWEST.update({})
atexit.register(lambda: print(*sorted(sys.modules.keys() & ("boto3", "pandas"))))
main.run()
"""


@pytest.mark.parametrize(
    ("newest", "imported"), [({}, ""), ({"apache-beam": (2, 0)}, "boto3 pandas")]
)
@pytest.mark.slow
def test_what_a_build_imports(tmp_path, newest, imported):
    (tmp_path / "in").write_text("a few words")
    command = [sys.executable, "-c", BUILD.format(newest), "build", "in", "-o", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == imported
