"""Whole jobs: what the `build` and `evaluate` commands do."""

from sketchbound.pipelines.build import build
from sketchbound.pipelines.evaluate import evaluate

__all__ = ["build", "evaluate"]
