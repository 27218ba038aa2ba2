"""The stamp that tells whether compiled code was made from the package as it is now.

A kernel's machine code holds every function and constant that it uses, from whatever file.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
from collections.abc import Iterator

_BESIDE_CORE = ("cli", "configs", "pipelines", "transforms")
"""The packages that a checkout keeps outside the folder of `sketchbound` itself."""


@functools.cache
def source_stamp() -> str:
    """Return a digest of the names and contents of all the package's modules.

    It does not depend on where they are, or on when they were written.
    """
    modules = dict(_modules("sketchbound", os.path.dirname(os.path.dirname(__file__))))
    for name in _BESIDE_CORE:
        if (found := importlib.util.find_spec(f"sketchbound.{name}")) and found.origin:
            modules.update(_modules(found.name, os.path.dirname(found.origin)))
    digest = hashlib.sha256()
    for name, path in sorted(modules.items()):
        with open(path, "rb", buffering=0) as file:
            source = file.read()
        digest.update(f"{name} {len(source)}\n".encode() + source)
    return digest.hexdigest()


def _modules(package: str, folder: str) -> Iterator[tuple[str, str]]:
    """Yield the name and the path of each module in a package, at any depth."""
    with contextlib.suppress(NotADirectoryError), os.scandir(folder) as entries:  # as in a zip file
        for entry in entries:
            name = entry.name.removesuffix(".py")
            if not name.isidentifier() or name == "__pycache__":  # or data, or an editor's lock
                continue
            if entry.is_dir():
                yield from _modules(f"{package}.{name}", entry.path)
            elif name != entry.name:
                yield f"{package}.{name}", entry.path
