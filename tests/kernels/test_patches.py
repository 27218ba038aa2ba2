"""The patches of numba's cache apply, and give way when numba changes."""

import importlib
import sys

import numba
import pytest
from numba.core import caching, cpu

from sketchbound.kernels import patches

HELPER = "from sketchbound.kernels.jit import inline\n@inline\ndef step(): return {}"
CALLER = """
from patched_helper import step
from sketchbound.kernels.jit import kernel
@kernel
def add(number): return number + step()
"""


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Gives a kernel as a new process would find it, after any edit of the helper that it calls."""
    (folder := tmp_path / "kernels").mkdir()
    (folder / "patched_helper.py").write_text(HELPER.format(1))
    (folder / "patched_caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(patches, "source_stamp", (folder / "patched_helper.py").read_text)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def imported(step=None):
        if step:
            (folder / "patched_helper.py").write_text(HELPER.format(step))
        for name in ("patched_caller", "patched_helper"):
            sys.modules.pop(name, None)
        return importlib.import_module("patched_caller").add

    return imported


def test_the_cache_is_used_until_a_helper_in_another_file_changes(imported):
    assert imported()(1) == (again := imported())(1) == 2
    assert again.stats.cache_hits
    assert imported(step=100)(1) == 101


@pytest.mark.parametrize("change", ["version", "loading"])
def test_a_cache_that_cannot_be_mended_is_not_used(imported, monkeypatch, tmp_path, change):
    if change == "version":
        create = caching.IndexDataCacheFile.__init__

        def without_version(file, *arguments, **options):
            create(file, *arguments, **options)
            del file._version

        monkeypatch.setattr(caching.IndexDataCacheFile, "__init__", without_version)
    else:
        monkeypatch.setattr(caching.Cache, "load_overload", property(lambda cache: cache.renamed))
    assert (imported()(1), imported(step=100)(1)) == (2, 101)
    assert not list(tmp_path.rglob("*.nbc"))


def test_code_that_was_filed_under_other_types_is_compiled_again(imported, tmp_path):
    add = imported()
    assert (add(1), add(1.5)) == (2, 2.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert imported()(1.5) == 2.5


@pytest.mark.parametrize("other", ["processor", "sources"])
def test_code_that_a_racing_process_saved_under_our_key_is_not_loaded(imported, monkeypatch, other):
    """The other process reads the index before we write it, and writes its code after ours."""
    imported()  # numba chooses its processor
    save_data, late = caching.IndexDataCacheFile._save_data, []
    with monkeypatch.context() as in_other:
        in_other.setattr(caching.IndexDataCacheFile, "_save_index", lambda *_: None)
        in_other.setattr(
            caching.IndexDataCacheFile, "_save_data", lambda *given: late.append(given)
        )
        if other == "processor":
            in_other.setattr(numba.config, "CPU_NAME", "another")  # by now, only a part of the key
        assert imported()(1) == 2
    step = 100 if other == "sources" else 1
    assert imported(step=100 if other == "sources" else None)(1) == 1 + step
    save_data(*late[0])
    assert (add := imported())(1) == 1 + step
    assert not add.stats.cache_hits
    assert (mended := imported())(1) == 1 + step
    assert mended.stats.cache_hits


@pytest.mark.parametrize("has_changed", [False, True])
def test_loading_spares_the_compiler_unless_numba_has_changed(imported, monkeypatch, has_changed):
    imported()(1)
    add, refreshed = imported(), []
    monkeypatch.setattr(cpu.CPUContext, "refresh", lambda _: refreshed.append(True))
    if has_changed:
        monkeypatch.delattr("numba.core.runtime.rtsys")
    assert add(1) == 2
    assert add.stats.cache_hits
    assert bool(refreshed) == has_changed
