"""The list of sketches, by the names that `--sketch` takes."""

from sketchbound.conformal.calibration import check_combination
from sketchbound.settings.options import IntervalOptions, SketchOptions
from sketchbound.sketches.dense.conservative import ConservativeUpdate
from sketchbound.sketches.dense.count_min import CountMin
from sketchbound.sketches.dense.count_sketch import CountSketch
from sketchbound.sketches.dense.learned import LearnedSketch
from sketchbound.sketches.packed.sketch import PackedSketch
from sketchbound.sketches.sketch import SketchBuilder
from sketchbound.sketches.stored import SketchStorage

_KINDS = (PackedSketch, ConservativeUpdate, CountMin, CountSketch, LearnedSketch)
BUILDERS: dict[str, type[SketchBuilder]] = {kind.name: kind for kind in _KINDS}
STORAGES: dict[str, type[SketchStorage]] = {kind.name: kind for kind in _KINDS}


def check_sketch(sketch: SketchOptions, intervals: IntervalOptions) -> None:
    """Refuse, before the corpus is read, what the chosen sketch cannot do."""
    BUILDERS[sketch.sketch].needs(sketch, 0)
    check_combination(sketch.sketch, intervals)
