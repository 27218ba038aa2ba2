"""`pyarrow.compute`, imported on first use: that takes 25 ms, and a build of k-mers needs none."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    import pyarrow.compute

    return getattr(pyarrow.compute, name)
