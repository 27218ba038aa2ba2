"""Sparing the command's process the imports that it never needs.

Beam and Arrow import these if they are installed, which can take longer than Beam itself.
"""

import logging
import sys
from collections.abc import Collection

_CONNECTORS = ("azure", "boto3", "pymongo", "bson", "hdfs")


class _Hidden:
    def __init__(self, names: Collection[str]) -> None:
        self._names = names

    def find_spec(self, name: str, *_: object) -> None:
        if name in self._names:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def hide_pandas() -> None:
    sys.meta_path.insert(0, _Hidden(["pandas"]))


def import_beam_lightly() -> None:
    """The stores' own drivers may import the connectors later."""
    sys.meta_path.insert(0, hidden := _Hidden(_CONNECTORS))
    logging.disable(logging.WARNING)
    try:
        import apache_beam  # noqa: F401
    finally:
        logging.disable(logging.NOTSET)
        sys.meta_path.remove(hidden)
