"""Whole jobs: what the `build` and `evaluate` commands do."""

from sketchbound.pipelines.build import build
from sketchbound.pipelines.evaluate import evaluate
from sketchbound.pipelines.merge import merge

__all__ = ["build", "evaluate", "merge"]
