"""Strings as tokens, exactly as they stand. In a text file, each line is such a string."""

from collections.abc import Iterator

import numpy as np

from sketchbound.files.as_text import text_chunks
from sketchbound.files.character_sets import decode
from sketchbound.files.cuts import after_last_newline
from sketchbound.files.inputs import MAX_LINE, InputFile, Malformed
from sketchbound.formats.base import Documents
from sketchbound.kernels.arrays import Bytes, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import mix
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes, gather, string_buffers
from sketchbound.kernels.text_bytes import CR, LF, hash_bytes
from sketchbound.tokens.lines import LineTokenizer
from sketchbound.tokens.offsets import Offsets, line_offsets
from sketchbound.tokens.records import RecordTokens
from sketchbound.tokens.tokenizer import Encoded

_TOO_LONG = f"a string is longer than the limit of {MAX_LINE:,} bytes; split it with ngram or k"
_PADDING = np.zeros(8, np.uint8)


class VerbatimTokenizer(LineTokenizer):
    """A tokeniser whose tokens are whole strings, neither trimmed nor normalised."""

    @property
    def noun(self) -> str:
        return "string"

    @property
    def requirement(self) -> str:
        return "a string that is not empty"

    @property
    def rules(self) -> str:
        return "whole strings, as they stand"

    def _of_file(self, data: Bytes, space: Workspace) -> tuple[Batch, int]:
        decoded, strays = decode(data.tobytes())
        text = as_bytes(decoded.encode())
        return next(self.split(gather(text, *_lines(text)))), strays

    def of_passages(self, passages: Documents) -> Documents:
        text, edges = string_buffers(passages.texts)
        starts, ends = _lines(text[: edges[-1]])
        return Documents(gather(text, starts, ends), starts.searchsorted(edges[:-1]))

    def split(self, texts: Strings, space: Workspace | None = None) -> Iterator[Batch]:
        if np.diff(string_buffers(texts)[1]).max(initial=0) > MAX_LINE:
            raise Malformed(_TOO_LONG)
        yield self.encode(texts).batch

    def of_texts(self, texts: Strings, space: Workspace) -> RecordTokens:
        encoded = self.encode(texts)
        return RecordTokens.of_units(encoded.batch.hashes, np.append(0, np.cumsum(encoded.valid)))

    def chunks_of_text(self, data: Bytes) -> Iterator[str]:
        """Yield the text whole: a string is one token, and is never cut."""
        yield data.tobytes().decode()

    def offsets(self, text: str) -> Offsets:
        return np.array([0]), np.array([len(text)])

    def offsets_in_file(self, file: InputFile) -> Iterator[tuple[Offsets, int]]:
        for chunk in text_chunks(file, after_last_newline):
            yield line_offsets(chunk, as_they_stand=True), len(chunk)

    def encode(self, queries: Strings) -> Encoded:
        data, edges = string_buffers(queries)
        text = as_bytes(np.concatenate((data[edges[0] : edges[-1]], _PADDING)))
        edges, valid = edges - edges[0], np.diff(edges) > 0
        starts, ends = edges[:-1][valid], edges[1:][valid]
        hashes = _hash_strings(text, starts, ends, self.salt)
        return Encoded(Batch(hashes, lambda rows: gather(text, starts[rows], ends[rows])), valid)


def _lines(text: Bytes) -> tuple[Ints, Ints]:
    """Return the offset at which each line starts, and the offset of its line break."""
    ends = np.append(np.flatnonzero((text == LF) | (text == CR)), text.size)
    return np.append(0, ends[:-1] + 1), ends


@kernel
def _hash_strings(text: Bytes, starts: Ints, ends: Ints, salt: np.uint64) -> Hashes:
    """Return the hash of each range of `text`. The length is mixed in last, to tell a string's own
    NULs from the padding."""
    hashes = np.empty(starts.size, np.uint64)
    for i in range(starts.size):
        hashes[i] = mix(hash_bytes(text, starts[i], ends[i], salt) ^ np.uint64(ends[i] - starts[i]))
    return hashes
