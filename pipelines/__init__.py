"""The whole jobs, as functions. Each does what the command of the same name does.

Each is imported on first use, since most import Beam, which a local `filter` need not wait for.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sketchbound.pipelines.build import build
    from sketchbound.pipelines.compare import compare
    from sketchbound.pipelines.compile_kernels import compile_kernels
    from sketchbound.pipelines.decontaminate import decontaminate
    from sketchbound.pipelines.deplete import deplete
    from sketchbound.pipelines.evaluate import evaluate
    from sketchbound.pipelines.filter_records import filter_records
    from sketchbound.pipelines.index import index
    from sketchbound.pipelines.jars import assemble_job_server
    from sketchbound.pipelines.list_tokens import list_tokens
    from sketchbound.pipelines.merge import merge
    from sketchbound.pipelines.scan import scan

__all__ = [
    "assemble_job_server",
    "build",
    "compare",
    "compile_kernels",
    "decontaminate",
    "deplete",
    "evaluate",
    "filter_records",
    "index",
    "list_tokens",
    "merge",
    "scan",
]
_MODULES = {name: name for name in __all__} | {"assemble_job_server": "jars"}


class _Jobs(ModuleType):
    """The type of this package, in which a job's name stands for its function, not its module."""

    def __getattr__(self, name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __setattr__(self, name: str, value: object) -> None:
        """Ignore the binding that importing a job's module makes, which would hide the function."""
        if not (name in _MODULES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *__all__})


sys.modules[__name__].__class__ = _Jobs
