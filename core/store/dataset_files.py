"""The side files without which Hugging Face's `datasets` cannot load a filtered folder.

They are written anew, since the input's side files describe rows that are gone.
"""

import contextlib
import json
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from sketchbound.display.text import json_file
from sketchbound.files.folder import Folder
from sketchbound.files.inputs import InputFile
from sketchbound.store.workplace import short_digest

_STATE, _INFO, _SPLITS, _CARD = "state.json", "dataset_info.json", "dataset_dict.json", "README.md"
_OF_THE_INPUT = ("splits", "dataset_size", "size_in_bytes", "download_size", "download_checksums")
_FRONT_MATTER = re.compile(r"---\n(.*?\n)---", re.DOTALL)
_CONFIGS = re.compile(r"^configs:.*\n(?:[-#\s].*\n)*", re.MULTILINE)
_NAME = re.compile(r"^( *)[- ] config_name:.*\n", re.MULTILINE)
_DESCRIPTION = re.compile(r"^( +)description:.*\n(?:\1 .*\n|\n)*", re.MULTILINE)


def dataset_files(files: Sequence[InputFile], names: Sequence[str], how: str) -> dict[str, bytes]:
    """Return the side files, by name, for an output folder in which `files` are called `names`.

    `how` tells this way of choosing rows from any other. It goes into each data set's fingerprint,
    by which `datasets` finds what it has cached.
    """
    saved, tops = defaultdict[tuple[Folder, str], set[str]](set), set()
    how = _fingerprint(how, [file.source.stamp for file in files])
    for file, name in zip(files, names, strict=True):
        source = file.source
        if source.within and source.url.endswith(f"/{name}"):
            tops.add(Folder(source.url.removesuffix(f"/{name}")))
            if name.endswith(".arrow"):
                folder, base = posixpath.split(name)
                saved[Folder(posixpath.dirname(source.url)), folder].add(base)
    found: dict[str, bytes] = {}
    for (source_folder, folder), shards in saved.items():
        found.update(_saved_side_files(source_folder, folder, shards, how))
    for source_folder, folder in saved:
        above = posixpath.dirname(folder)
        if folder and (name := posixpath.join(above, _SPLITS)) not in found:
            listed = _read(Folder(posixpath.dirname(source_folder.url)), _SPLITS).get("splits", ())
            if splits := [each for each in listed if posixpath.join(above, each, _STATE) in found]:
                found[name] = json_file({"splits": splits})
    if len(tops) == 1 and (card := _card(tops.pop(), how)):
        found[_CARD] = card
    return {name: content for name, content in found.items() if name not in names}


def _saved_side_files(
    source: Folder, folder: str, read: set[str], how: str
) -> Iterator[tuple[str, bytes]]:
    """Yield the name and new content of each side file of a folder that `save_to_disk` wrote.

    Nothing is yielded unless all the folder's shards are among those that were `read`.
    """
    state = _read(source, _STATE)
    shards = [shard.get("filename") for shard in state.get("_data_files", ())]
    if shards and all(shard in read for shard in shards):
        state["_fingerprint"] = _fingerprint(state.get("_fingerprint"), how)
        info = {key: each for key, each in _read(source, _INFO).items() if key not in _OF_THE_INPUT}
        yield posixpath.join(folder, _STATE), json_file(state)
        yield posixpath.join(folder, _INFO), json_file(info)


def _card(source: Folder, fingerprint: str) -> bytes | None:
    """Return the part of a hub data set's card that says which files make which split, or None.

    `datasets` knows such a folder only by its last name and its card. So each configuration gets
    the fingerprint as its description. Otherwise the input's cached rows would be loaded in place
    of the output's.
    """
    with contextlib.suppress(FileNotFoundError, IsADirectoryError, PermissionError, ValueError):
        matter = _FRONT_MATTER.match(source.get(_CARD).decode("utf-8-sig").replace("\r\n", "\n"))
        if configs := matter and _CONFIGS.search(matter[1]):
            described = rf"\g<0>\1  description: filtered as {fingerprint}\n"
            return f"---\n{_NAME.sub(described, _DESCRIPTION.sub('', configs[0]))}---\n".encode()
    return None


def _read(folder: Folder, name: str) -> dict[str, Any]:
    with contextlib.suppress(FileNotFoundError, ValueError):
        if isinstance(content := json.loads(folder.get(name)), dict):
            return content
    return {}


def _fingerprint(*facts: object) -> str:
    return short_digest(json.dumps(facts).encode(), 16)
