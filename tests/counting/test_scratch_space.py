"""What the check for scratch space says, beside what a build then writes."""

import re
import shutil

import pytest
from support import write_zipf

from sketchbound import InputError, SketchboundWarning
from sketchbound.counting import resources
from sketchbound.pipelines import build
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.kinds import BUILDERS
from sketchbound.sketches.packed import sketch as packed


def with_free_space(monkeypatch, free):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(free, 0, free))


@pytest.mark.parametrize("slots", [1 << 4, 1 << 23], ids=["overflowing", "roomy"])
def test_the_peak_lies_between_the_two_figures(tmp_path, monkeypatch, slots):
    counts, peaks, finish = write_zipf(tmp_path / "a"), [], packed.PackedSketch.finish

    def measured(*arguments):
        peaks.append(sum(path.stat().st_size for path in tmp_path.glob("scratch/**/spills-*")))
        return finish(*arguments)

    monkeypatch.setattr(packed, "MOST_SLOTS", slots)
    monkeypatch.setattr(packed.PackedSketch, "finish", measured)
    build(tmp_path / "a", tmp_path / "out", scratch=tmp_path / "scratch", warmup=100)
    least, most = BUILDERS["packed"].scratch_for(SketchOptions(), counts.total(), len(counts), 0)
    assert least < peaks[0] <= most


def test_what_is_certain_is_refused_and_what_is_possible_is_warned_of(tmp_path, monkeypatch):
    arguments = (str(tmp_path), SketchOptions(), 74_000_000, 20_000_000, 0)
    figures = re.escape("at least 76.3MiB of scratch space, and may need 340MiB")
    with_free_space(monkeypatch, 70 << 20)
    with pytest.raises(InputError, match=figures):
        resources.check_scratch_space(*arguments)
    with_free_space(monkeypatch, 200 << 20)
    with pytest.warns(SketchboundWarning, match=f"the disk may fill.*{figures}"):
        resources.check_scratch_space(*arguments)


def test_a_narrow_cu_table_needs_a_second_copy_of_its_tokens(tmp_path, monkeypatch):
    with_free_space(monkeypatch, 600_000_000)
    resources.check_scratch_space(str(tmp_path), SketchOptions("cu", width=1 << 22), 10**8, 0, 0)
    with pytest.raises(InputError, match="at least 763MiB"):
        resources.check_scratch_space(str(tmp_path), SketchOptions("cu", width=1000), 10**8, 0, 0)
