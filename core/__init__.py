"""Count k-mers and n-grams in a small table, with calibrated intervals.

The names in `__all__` here, in `sketchbound.pipelines` and in `sketchbound.transforms` are the
public interface. Nothing here imports Beam.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from sketchbound.errors import InputError, SketchboundError, SketchboundWarning
from sketchbound.version import __version__

if TYPE_CHECKING:
    from sketchbound.custom import Calibrated, CustomSketch, calibrate
    from sketchbound.decontamination.benchmarks import Benchmarks
    from sketchbound.experiments.reproduction import reproduce
    from sketchbound.exporting import check_output, evaluation_json, write_tables
    from sketchbound.result import Result

__all__ = [
    "Benchmarks",
    "Calibrated",
    "CustomSketch",
    "InputError",
    "Result",
    "SketchboundError",
    "SketchboundWarning",
    "__version__",
    "calibrate",
    "check_output",
    "evaluation_json",
    "open",
    "reproduce",
    "write_tables",
]

# Imported on first use, so that `sketchbound --help` does not wait for numba.
_LAZY = {
    "Benchmarks": "decontamination.benchmarks",
    "Calibrated": "custom",
    "CustomSketch": "custom",
    "calibrate": "custom",
    "Result": "result",
    "check_output": "exporting",
    "evaluation_json": "exporting",
    "write_tables": "exporting",
    "reproduce": "experiments.reproduction",
}


def open(location: str | os.PathLike[str], *, table_memory: int | str | None = None) -> "Result":
    """Open the result that `build` wrote to a folder or an fsspec URL.

    At most `table_memory` of its table is held at once: a number of bytes, or a size such as
    "2GiB".
    """
    from sketchbound.result import Result

    return Result(location, table_memory=table_memory)


def __getattr__(name: str) -> Any:
    if name in ("pipelines", "transforms"):
        return importlib.import_module(f"sketchbound.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'sketchbound' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sketchbound.{_LAZY[name]}"), name)
