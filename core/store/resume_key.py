"""What must be unchanged for a command to go on from where it was stopped."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sketchbound.errors import InputError
from sketchbound.files.folder import Folder
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.locations import for_writing, identity
from sketchbound.files.machine import available_cores
from sketchbound.files.urls import is_local
from sketchbound.store.workplace import Workplace, resumed
from sketchbound.version import __version__

if TYPE_CHECKING:
    from sketchbound.store.reader import ResultFiles

_WITHOUT_EFFECT = (
    "scratch",
    "table_memory",
    "master",
    "job_server_jar",
    "worker_command",
    "worker_archive",
    "output",
)
"""The settings that may change between a stopped run and the run that resumes it."""


def resumable(
    command: str,
    outputs: Sequence[str],
    inputs: Iterable[str],
    settings: Mapping[str, Any],
    stored: "ResultFiles | None" = None,
) -> contextlib.AbstractContextManager[Workplace | None]:
    """Return a context that gives a workplace which the same command will find again.

    A command is the same if its outputs, inputs, settings, `stored` result and version are. The
    context gives None without --scratch, or if a second run could not tell that it is the same.
    """
    if not settings.get("scratch"):
        return contextlib.nullcontext()
    parent, names = Folder(for_writing(settings["scratch"])), list(inputs)
    try:
        sources = SourceFinder(None, [*outputs, parent.url]).find(names, as_given=True)
    except InputError:  # a pipe or a download, or a fault that the command will name
        return contextlib.nullcontext()
    is_told_apart = outputs or is_local(parent.url)  # a store has no lock
    if not (is_told_apart and all(source.stamp for source in sources)):
        return contextlib.nullcontext()
    options = {name: value for name, value in settings.items() if name not in _WITHOUT_EFFECT}
    options["workers"] = options.get("workers") or available_cores()
    table = stored and (stored.root.url, stored.manifest.encode())
    facts = repr((__version__, sorted(options.items()), sources, table))
    purpose = list(map(identity, outputs)) or [source.name for source in sources]
    return resumed(parent, f"{command} {purpose}", facts)
