"""Whole jobs: what the commands of the same names do."""

from sketchbound.pipelines.build import build
from sketchbound.pipelines.evaluate import evaluate
from sketchbound.pipelines.list_tokens import list_tokens
from sketchbound.pipelines.merge import merge
from sketchbound.pipelines.scan import scan

__all__ = ["build", "evaluate", "list_tokens", "merge", "scan"]
