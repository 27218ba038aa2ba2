"""The stamp on compiled code follows the contents of every module, and nothing else."""

import builtins
import io
import os
import tomllib

import pytest
from installations import install, run_python, unpack_elsewhere
from support import ROOT

from sketchbound.kernels import stamp

PRINT_STAMP = ("-c", "from sketchbound.kernels.stamp import source_stamp; print(source_stamp())")
CALLER = """
from sketchbound.kernels.jit import kernel
from sketchbound.matching.step import STEP
@kernel
def add(number): return number + STEP
"""


def test_an_edit_in_any_folder_of_a_checkout_changes_the_stamp(monkeypatch):
    layout = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = [ROOT / folder for folder in layout["package-dir"].values()]
    modules = {str(path) for folder in folders for path in folder.rglob("*.py")}
    read, edited = set(), None

    def open_edited(path, *_, **__):
        read.add(path := os.path.realpath(path))
        with builtins.open(path, "rb") as file:
            return io.BytesIO(file.read().swapcase() if path == edited else file.read())

    monkeypatch.setattr(stamp, "open", open_edited, raising=False)
    stamps = [stamp.source_stamp.__wrapped__()]
    assert read == {os.path.realpath(path) for path in modules}
    for folder in (*folders, ROOT / "core" / "matching"):
        edited = os.path.realpath(folder / "__init__.py")
        stamps.append(stamp.source_stamp.__wrapped__())
    assert len(set(stamps)) == len(stamps)


def test_an_installation_elsewhere_has_its_checkout_s_stamp(tmp_path):
    install(tmp_path / "first")
    package = unpack_elsewhere(tmp_path / "first", tmp_path / "second")
    (package / ".#result.py").symlink_to("an editor's lock")
    assert run_python(package.parent, *PRINT_STAMP).stdout == f"{stamp.source_stamp()}\n"


@pytest.mark.slow
def test_a_cached_kernel_is_compiled_again_after_an_edit_in_matching(tmp_path):
    package = install(tmp_path)
    (package / "caller.py").write_text(CALLER)
    call = "from sketchbound.caller import add; print(add(1), len(add.stats.cache_hits))"
    printed = []
    for step in (1, 1, 2):
        (package / "matching" / "step.py").write_text(f"STEP = {step}")
        printed.append(run_python(tmp_path, "-B", "-c", call).stdout.split())
    assert printed == [["2", "0"], ["2", "1"], ["3", "0"]]
