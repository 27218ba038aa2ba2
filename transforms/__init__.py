"""Beam transforms: sketch a PCollection of strings, attach intervals, and find benchmarks."""

from sketchbound.transforms.benchmarks import BenchmarkMatch, FindBenchmarks
from sketchbound.transforms.public import AttachIntervals, Interval, SketchStrings

__all__ = ["AttachIntervals", "BenchmarkMatch", "FindBenchmarks", "Interval", "SketchStrings"]
