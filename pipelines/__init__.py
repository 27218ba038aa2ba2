"""Whole jobs: what the commands of the same names do."""

from sketchbound.pipelines.assembling import assemble_job_server
from sketchbound.pipelines.build import build
from sketchbound.pipelines.compare import compare
from sketchbound.pipelines.evaluate import evaluate
from sketchbound.pipelines.filter_records import filter_records
from sketchbound.pipelines.list_tokens import list_tokens
from sketchbound.pipelines.merge import merge
from sketchbound.pipelines.scan import scan

__all__ = [
    "assemble_job_server",
    "build",
    "compare",
    "evaluate",
    "filter_records",
    "list_tokens",
    "merge",
    "scan",
]
