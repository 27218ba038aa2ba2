"""Running text: what a file is when it is nothing else."""

import json
import re
from dataclasses import replace

from sketchbound.errors import InputError
from sketchbound.files.cutting import located
from sketchbound.files.decoding import NOT_WESTERN, decode, whole_characters
from sketchbound.files.inputs import MAX_LINE, InputFile, Malformed
from sketchbound.files.streams import PEEK
from sketchbound.formats.base import Format, Recognised
from sketchbound.formats.fasta import FASTA
from sketchbound.formats.fastq import FASTQ
from sketchbound.formats.sequences import REMARKS
from sketchbound.settings.options import TokenOptions


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised:
    if options.k is None:
        return file, _check_text(file, head, options)
    if REMARKS.fullmatch(head) and len(head) < MAX_LINE:
        return replace(file, format="empty", splittable=False), []
    raise InputError(
        f"{file.source.name}, line 1: is neither FASTA nor FASTQ (no '>' or '@' header comes "
        "first); for text use --ngram or --lines, or leave this file out"
    )


def _check_text(file: InputFile, head: bytes, options: TokenOptions) -> list[str]:
    name = file.source.name
    with located(file):
        text, strays = decode(whole_characters(head))
        if strays >= 6 and strays > 0.6 * len("".join(text.split())):
            raise Malformed(NOT_WESTERN)
    if options.lines:
        return []
    if _is_json_object(text.lstrip().partition("\n")[0]):
        raise InputError(f"{name}: is JSON Lines; name the field of text with --column")
    if FASTA.recognise(file, head, options) or FASTQ.recognise(file, head, options):
        return [f"{name} looks like FASTA or FASTQ, and is counted as text; -k counts k-mers"]
    if re.search(r"\.[ct]sv(\.\w+)?$", name, re.IGNORECASE):
        return [f"{name} is counted whole, header included; --column counts one column"]
    return []


def _is_json_object(line: str) -> bool:
    try:
        return line.startswith("{") and bool(json.loads(line))
    except (ValueError, RecursionError):
        return line.startswith('{"') and len(line) > PEEK // 2


TEXT = Format("text", _recognise, tokens_per_byte=0.1)
