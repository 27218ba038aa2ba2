"""Importing Beam without the connectors that a command never uses."""

import logging
import sys

_UNUSED = ("azure", "boto3", "pymongo", "bson", "hdfs")
"""Beam imports each if it is installed, which can take longer than Beam itself."""


def import_beam_lightly() -> None:
    hidden = [name for name in _UNUSED if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    logging.disable(logging.WARNING)
    try:
        import apache_beam  # noqa: F401
    finally:
        logging.disable(logging.NOTSET)
        for name in hidden:
            del sys.modules[name]
