"""Patches that keep the command's process from importing slow packages that it does not need.

Beam and Arrow import these packages if they can, and have no option against it. With a newer Beam
or Arrow, which might need them, the patch is left out.
"""

import functools
import logging
import sys
from collections.abc import Collection

_CONNECTORS = ("azure", "boto3", "pymongo", "bson", "hdfs", "google.auth", "google.cloud")
NEWEST = {"apache-beam": (2, 77), "pyarrow": (25,)}
"""The newest versions that are known to work without the hidden packages."""


@functools.cache
def _versions_are_known() -> bool:
    from importlib import metadata

    try:
        return all(
            tuple(map(int, metadata.version(name).split(".")[: len(newest)])) <= newest
            for name, newest in NEWEST.items()
        )
    except (metadata.PackageNotFoundError, ValueError):
        return False


class _ImportBlocker:
    """A finder for `sys.meta_path` that makes some packages seem not to be installed."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = names

    def find_spec(self, name: str, *_: object) -> None:
        if name in self._names and _versions_are_known():
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def hide_pandas() -> None:
    """Keep pandas from being imported. No command uses it, and it takes 0.2 s."""
    sys.meta_path.insert(0, _ImportBlocker(["pandas"]))


def import_beam_lightly() -> None:
    """Import Beam without its connectors, which take 0.3 s. The stores' own drivers may still
    import those packages later."""
    sys.meta_path.insert(0, hidden := _ImportBlocker(_CONNECTORS))
    logging.disable(logging.WARNING)
    try:
        import apache_beam  # noqa: F401
    finally:
        logging.disable(logging.NOTSET)
        sys.meta_path.remove(hidden)
