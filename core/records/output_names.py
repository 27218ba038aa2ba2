"""What each input's output is called: its path below the folder or pattern that found it."""

import fnmatch
import glob
import os
import posixpath
import re
import urllib.parse
from collections.abc import Sequence

from sketchbound.display import multiqc
from sketchbound.errors import InputError
from sketchbound.files.downloads import DOWNLOADED
from sketchbound.files.input_names import STDIN
from sketchbound.files.inputs import InputFile
from sketchbound.files.urls import absolute, escaped, is_local, redact, unescaped
from sketchbound.formats.recognition import FORMATS
from sketchbound.store.claims import FILTERED
from sketchbound.store.publication import is_relative

MULTIQC = multiqc.file_name("filter")
_COMPRESSION_ENDINGS = {"gzip": "gz", "bgzip": "gz", "bzip2": "bz2", "xz": "xz", "zstd": "zst"}


def output_names(files: Sequence[InputFile], inputs: Sequence[str]) -> list[str]:
    """Return the name of each file's output, and refuse files whose outputs would clash."""
    given = {redact(absolute(each)) for each in inputs}
    spelled = map(unescaped, given)
    patterns = sorted(each for each in spelled if glob.has_magic(each) and not os.path.exists(each))
    names = [_name(file, () if file.source.name in given else patterns) for file in files]
    folders = {name[: found.start()] for name in names for found in re.finditer("/", name)}
    taken = {FILTERED.summary: "the summary", MULTIQC: "the table for MultiQC"}
    for file, name in zip(files, names, strict=True):
        if not is_relative(name):
            raise InputError(f"{file.source.name}: '{name}' cannot name an output; rename it")
        if other := taken.get(name, "a folder" if name in folders else ""):
            raise InputError(
                f"{other} and {file.source.name} would both be written as {name}; name the folder "
                "above such inputs, or filter them separately"
            )
        taken[name] = file.source.name
    return names


def _name(file: InputFile, patterns: Sequence[str]) -> str:
    source = file.source
    if source.name.startswith(DOWNLOADED):
        return _with_ending(posixpath.basename(urllib.parse.unquote(source.name)), file)
    is_copy = escaped(source.url) != source.name
    if is_local(source.name) and is_copy:  # of standard input, or of a pipe
        return _with_ending(
            "stdin" if source.name == STDIN else os.path.basename(source.name), file
        )
    path = source.url if is_local(source.name) else source.name
    folder = source.within or posixpath.dirname(path)
    for pattern in patterns:
        if fnmatch.fnmatchcase(source.within or path, pattern.replace("**/", "*").rstrip("/")):
            folder = re.split(r"[*?[]", pattern)[0].rpartition("/")[0]
            break
    return re.sub("/+", "/", path.removeprefix(folder).lstrip("/"))


def _with_ending(name: str, file: InputFile) -> str:
    """Give a name that has no ending the ending of the file's format and compression."""
    if "." in name:
        return name
    form = FORMATS[file.format]
    name = (name or "input") + form.endings[0]
    is_wrapped = file.compression is not None and not form.compresses_itself
    return f"{name}.{_COMPRESSION_ENDINGS[str(file.compression)]}" if is_wrapped else name
