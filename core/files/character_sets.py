"""Character encodings: everything becomes UTF-8, or is refused."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.inputs import MAX_LINE, Malformed

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAYS = re.compile("[\udc80-\udcff]+")
"""Consecutive stray bytes (bytes that are not UTF-8), as "surrogateescape" decodes them."""
_LONGEST_WESTERN_RUN = 4
_PUNCTUATION = "\u00a0«»‘’‚“”„–—…•¡¿"
_AFTER_WORD = rb"[\x85\x91-\x94\x96\x97\xa0\xab\xbb]"
_ACCIDENT = re.compile(
    rb"(?=[\xc6-\xef])(?<![\xc2-\xdf][\x80-\xbf])(?<![\xe0-\xef][\x80-\xbf]{2})"
    rb"(?:[\xc6-\xdf]%s|[\xe0\xe1\xe3-\xef]%s{2})"
    rb"(?![\xc2-\xf4][\x80-\xbf])" % (_AFTER_WORD, _AFTER_WORD)
)
"""Windows-1252 text that is valid UTF-8 by accident: an accented letter before a quote, dash or
no-break space reads as a lone character of some far script."""
_HIGH_BYTES = bytes(range(128, 256))
WESTERN = "undeclared-windows-1252"
"""The encoding of a file that is mostly Windows-1252, though parts of it may be UTF-8."""
NOT_WESTERN = (
    "this is neither UTF-8 nor Windows-1252 text; if it is text, name its code page with "
    "--encoding (such as cp1251, gbk or shift_jis)"
)
BINARY = (
    "holds a NUL byte, so it is binary, or UTF-16 without a byte-order mark; "
    "if it is text, name its encoding with --encoding (such as utf-16-le)"
)


def marked_encoding(head: bytes) -> str | None:
    """Return "utf-16" or "utf-32" if `head` starts with such a byte-order mark, or else None."""
    return next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)


def choose_encoding(head: bytes, declared: str | None) -> str | None:
    """Return the encoding to convert from, or None for UTF-8, which needs no converting.

    A byte-order mark in `head` overrules the encoding that the user `declared`.
    """
    if marked := marked_encoding(head):
        return marked
    if head.startswith(codecs.BOM_UTF8):
        return None
    if declared is None:
        return WESTERN if _is_mostly_western(head) else None
    try:
        "".encode(declared)
    except LookupError:
        raise InputError(
            f"--encoding '{declared}' is not a known text encoding; try cp1251, gbk or utf-16-le"
        ) from None
    return codecs.lookup(declared).name


def whole_characters(data: bytes) -> bytes:
    """Return `data` up to its last ASCII byte, so that no character is cut."""
    return data.rstrip(_HIGH_BYTES)


def _is_mostly_western(head: bytes) -> bool:
    if head.isascii():
        return False
    text = whole_characters(head).decode(errors="surrogateescape")
    strays = sum(map(len, _STRAYS.findall(text)))
    wide = len(text) - len(text.encode("ascii", "ignore"))
    return strays >= 3 and 2 * strays > wide


def _undo_accidents(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Convert to UTF-8 the Windows-1252 text that only looks like UTF-8.

    The other stray bytes are left for `decode`, which converts and counts them.
    """
    carried = b""
    for chunk in chunks:
        data = carried + chunk
        whole = whole_characters(data) or (data if len(data) > MAX_LINE else b"")
        carried = data[len(whole) :]
        yield _ACCIDENT.sub(lambda found: found[0].decode("cp1252").encode(), whole)
    yield _ACCIDENT.sub(lambda found: found[0].decode("cp1252").encode(), carried)


def transcode(chunks: Iterator[bytes], encoding: str, name: str) -> Iterator[bytes]:
    """Yield `chunks` converted from `encoding` to UTF-8. `name` is the file's, for messages."""
    if encoding == WESTERN:
        yield from _undo_accidents(chunks)
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    offset = 0
    try:
        for chunk in chunks:
            yield decoder.decode(chunk).encode()
            offset += len(chunk)
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        offset += getattr(error, "start", 0)
        raise InputError(
            f"{name}: not valid {encoding} near byte {offset:,}; "
            "name the right encoding with --encoding"
        ) from error


def decode(data: bytes) -> tuple[str, int]:
    """Return the text of UTF-8 with stray bytes read as Windows-1252, and the number of strays."""
    try:
        return data.decode(), 0
    except UnicodeDecodeError:
        pass
    raw = np.frombuffer(data, np.uint8)
    high = np.flatnonzero(raw >= 128)
    may_be_utf8 = (np.diff(high) == 1) & (raw[high[:-1]] >= 0xC2) & (raw[high[1:]] < 0xC0)
    long_runs = high[_LONGEST_WESTERN_RUN:] - high[:-_LONGEST_WESTERN_RUN] == _LONGEST_WESTERN_RUN
    if not may_be_utf8.any() and not long_runs.any():
        text = data.decode("cp1252", "replace")
        if "\ufffd" not in text:
            return text, high.size
    return _decode_mixed(data.decode(errors="surrogateescape"))


def _decode_mixed(text: str) -> tuple[str, int]:
    """Read the escaped stray bytes in `text` as Windows-1252. Return the text and their number.

    Raise `Malformed` where so many strays stand together that they must be another code page.
    """
    strays = 0

    def western(run: re.Match[str]) -> str:
        nonlocal strays
        read = run[0].encode(errors="surrogateescape").decode("cp1252", "replace")
        strays += len(read)
        # Five bytes mean nothing in Windows-1252. One or two are the remains of a cut character.
        longest = 2 if "\ufffd" in read else _LONGEST_WESTERN_RUN
        odd = [character for character in read if character not in _PUNCTUATION]
        if len(set(odd)) > 2 and len(odd) > longest:
            raise Malformed(NOT_WESTERN, len(text[: run.start()].encode(errors="surrogateescape")))
        return read

    return _STRAYS.sub(western, text), strays
