"""The files in a folder that are not the corpus: side files, unfinished work, and copies.

A file that the user named is never skipped, and nor is a file in the same format as the data beside
it.
"""

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable

from sketchbound.errors import InputError
from sketchbound.files.input_names import for_each_source
from sketchbound.files.inputs import EMPTY, InputFile, Source
from sketchbound.files.streams import PEEK, open_source
from sketchbound.files.urls import escaped
from sketchbound.formats.base import NeedsColumn, Recognised
from sketchbound.formats.recognition import FORMATS

_DATA = r"\.(?:f(?:ast|n|a)?[aq]|[bs]am|jsonl?|parquet|arrow|[ct]sv|txt|wet|gz|bz2|xz|zst)"
_NEVER_DATA = re.compile(
    r"(?:^|/)(?:_temporary|__MACOSX|__pycache__|_spark_metadata)(?=/)"
    r"|(?:^|/)(?:_SUCCESS|_summary\.json|_(?:common_)?metadata|_(?:committed|started)_\w+|Thumbs\.db|desktop\.ini"
    r"|dataset_(?:infos?|dict)\.json|cache-[0-9a-f]{16}[^/]*\.arrow)$"
    rf"|{_DATA}\.(?:part|partial|tmp|lock)$"
    r"|_mqc\.json$"
    r"|(?:\.(?:crdownload|incomplete|inprogress|aria2|_COPYING_)|_\$folder\$)$"
)
_BESIDE_DATA = re.compile(
    r"(?:^|/)(?:(?:read_?me|licen[cs]e|copying|notice|citation|changelog|manifest|samplesheet)"
    r"[^/.]*(?:\.(?:txt|rst|cff|csv|tsv|json))?|(?:state|stats|metadata|config|fastp)\.json"
    r"|[^/]*(?:_fastqc\.zip|(?:report|summary|stats|metrics)[^/.]*\.(?:txt|csv|tsv|json))"
    r"|multiqc_data/[^/]*)$"
    r"|\.(?:fai|gzi|bai|csi|crai|tbi|pbi|dict|amb|ann|bwt|pac|sa|alt|0123|2bit\.64|bt2l?|ht2l?|ebwt"
    r"|mmi|[np](?:db|hr|in|js|og|os|ot|sq|tf|to)|sizes|(?:gff3?|gtf|bed)(?:\.gz)?|html?|pdf|png|jpe?g"
    r"|svg|md|log|xml|ya?ml|py|sh|xlsx?|docx?|crc)$",
    re.IGNORECASE,
)
_CHECKSUMS = re.compile(r"(?:md5|sha\d*|checksum)[^/]*$", re.IGNORECASE)
_CHECKSUM = re.compile(rb"[0-9a-fA-F]{32,128}(?:\s+\*?\S.*)?|\S.*[\s=][0-9a-fA-F]{32,128}|#.*")
_ENDINGS = re.compile(rf"(?:{_DATA}|\.bgz)+$", re.IGNORECASE)
_OUR_SUMMARY = re.compile(rb'\{\n  "format": "sketchbound-\w+",\n')
_NAMED = 20


def _inside(source: Source) -> str:
    """Return the file's path inside the folder that the user named, or "" if it was named
    itself."""
    return source.name.removeprefix(escaped(source.within or source.name)).lstrip("/")


def _lists_checksums(source: Source) -> bool:
    with open_source(source) as stream:
        head = stream.read(PEEK)
    lines = head.splitlines()[: None if len(head) < PEEK else -1]
    return bool(lines) and all(_CHECKSUM.fullmatch(line.strip()) for line in lines if line.strip())


def _is_our_summary(source: Source) -> bool:
    with contextlib.suppress(InputError), open_source(source) as stream:
        return bool(_OUR_SUMMARY.match(stream.read(64)))
    return False


def sort_out(
    sources: list[Source], sniff: Callable[[Source], Recognised]
) -> tuple[list[Recognised], tuple[str, ...], dict[str, str]]:
    """Return the files to count, the names of the side files, and what is wrong with each file that
    cannot be read."""
    skipped, damaged = dict[Source, str](), dict[str, str]()

    def unless_damaged(source: Source) -> Recognised | None:
        try:
            return sniff(source)
        except InputError as error:
            if isinstance(error, NeedsColumn) or source.name not in str(error):
                raise  # the fault is in the options
            damaged[source.name] = str(error)
            return None

    for source in sources:
        inside = _inside(source)
        if found := _NEVER_DATA.search(inside):
            skipped[source] = inside[: found.end() + 1]
        elif _CHECKSUMS.search(inside) and _lists_checksums(source):
            skipped[source] = inside
    maybe = [each for each in sources if each not in skipped and _inside(each).endswith(".json")]
    for source, is_ours in zip(maybe, for_each_source(_is_our_summary, maybe), strict=True):
        if is_ours:
            skipped[source] = _inside(source)
    rest = [source for source in sources if source not in skipped]
    doubtful = [source for source in rest if _BESIDE_DATA.search(_inside(source))]
    certain = sorted(set(rest).difference(doubtful), key=lambda source: source.name)
    each = zip(certain, for_each_source(unless_damaged, certain), strict=True)
    sniffed = {source: found for source, found in each if found}
    formats = defaultdict(set)
    for source, (file, _) in sniffed.items():
        formats[source.within].add(file.format)

    def unless_side_file(source: Source) -> Recognised | None:
        beside = formats[source.within] - {EMPTY}
        if not beside or any(FORMATS[name].is_running_text for name in beside):
            return unless_damaged(source)
        try:
            found = sniff(source)
        except InputError:
            return None
        is_data = found[0].format in beside or not FORMATS[found[0].format].may_be_notes
        return found if is_data else None

    for source, kept in zip(doubtful, for_each_source(unless_side_file, doubtful), strict=True):
        if kept:
            sniffed[source] = kept
        elif source.name not in damaged:
            skipped[source] = _inside(source)
    names = sorted(set(skipped.values()))
    if len(names) > _NAMED:
        names[_NAMED:] = [f"and {len(names) - _NAMED:,} more"]
    return [sniffed[source] for source in sources if source in sniffed], tuple(names), damaged


def copies(files: Iterable[InputFile]) -> list[str]:
    """Return a warning if two files seem to be copies: they start alike and may be equally long, or
    their names differ only in the ending of a format or compression."""
    by_start: dict[int, dict[str | None, dict[int, InputFile]]] = defaultdict(dict)
    by_stem: dict[str, InputFile] = {}
    pairs = []
    for file in files:
        forms, size = by_start[file.opening], file.source.size
        same = forms.get(file.compression, {}).get(size)
        other = next((each for form, each in forms.items() if form != file.compression), {})
        twin = by_stem.setdefault(_ENDINGS.sub("", file.source.name), file)
        renamed = twin.format != file.format or twin.compression != file.compression
        if first := same or next(iter(other.values()), None) or (renamed and twin):
            pairs.append((first.source.name, file.source.name))
        forms.setdefault(file.compression, {})[size] = file
    more = f" (as do {len(pairs) - 1:,} more)" if len(pairs) > 1 else ""
    return [
        f"{first} and {second} seem to hold the same{more}, and both are counted; "
        "if one is a copy, leave it out"
        for first, second in pairs[:1]
    ]
