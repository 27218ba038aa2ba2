"""Beam transforms: sketch a PCollection of strings, and attach intervals to another."""

from sketchbound.transforms.public import AttachIntervals, Interval, SketchStrings

__all__ = ["AttachIntervals", "Interval", "SketchStrings"]
