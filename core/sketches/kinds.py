"""The table of sketches."""

from sketchbound.sketches.base import Sketch
from sketchbound.sketches.conservative import ConservativeUpdate
from sketchbound.sketches.count_min import CountMin
from sketchbound.sketches.count_sketch import CountSketch
from sketchbound.sketches.learned import LearnedSketch

KINDS: dict[str, type[Sketch]] = {
    kind.name: kind for kind in (ConservativeUpdate, CountMin, CountSketch, LearnedSketch)
}
