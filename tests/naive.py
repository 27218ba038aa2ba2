"""Slow, obvious twins of the readers and tokenisers. They share no code with the package."""

import lzma
import re
import unicodedata
from collections import Counter

COMPLEMENT = str.maketrans("ACGT", "TGCA")
AMINO_ACIDS = "ACDEFGHIKLMNOPQRSTUVWY"


def split_lines(text):
    return re.split(r"\r\n|\r|\n", text)


def fasta_records(text):
    records = []
    for line in map(str.strip, split_lines(text)):
        if line.startswith(">"):
            records.append([])
        elif line and line[0] not in ";#!":
            records[-1].append(re.sub(r"[ \t\x1a]", "", line))
    return ["".join(lines) for lines in records]


def fastq_records(text):
    """(sequence, quality) pairs."""
    lines = [line.strip(" \t") for line in split_lines(text) if line.strip(" \t")]
    records = []
    while lines:
        header = lines.pop(0)
        if header[0] in "#;\x1a":
            continue
        assert header[0] == "@"
        sequence = quality = ""
        while not lines[0].startswith("+"):
            sequence += lines.pop(0)
        lines.pop(0)
        while len(quality) < len(sequence):
            quality += lines.pop(0)
        assert len(quality) == len(sequence)
        records.append((sequence, quality))
    return records


def reverse_complement(kmer):
    return kmer.translate(COMPLEMENT)[::-1]


def kmers(sequences, k, canonical=False, protein=False):
    for sequence in sequences:
        sequence = sequence.upper() if protein else sequence.upper().replace("U", "T")
        for run in re.findall(f"[{AMINO_ACIDS if protein else 'ACGT'}]+", sequence):
            for start in range(len(run) - k + 1):
                kmer = run[start : start + k]
                yield min(kmer, reverse_complement(kmer)) if canonical else kmer


def kmer_numbers(codes, k):
    """Of rows of bases as 0 to 3, each k-mer as a number in base 4: the lesser of its strands."""
    forward = reverse = 0
    for at in range(k):
        base = codes[..., at : codes.shape[-1] - k + 1 + at].astype("int64")
        forward, reverse = forward * 4 + base, reverse + (3 - base) * 4**at
    return (forward + reverse - abs(forward - reverse)) // 2


def decode(data):
    """UTF-8, with each stray byte as Windows-1252."""
    text = data.decode(errors="surrogateescape")
    return re.sub(
        "[\udc80-\udcff]", lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), text
    )


def _stands_alone(character):
    point = ord(character)
    blocks = [(0x3005, 0x3007), (0x3041, 0x30FF), (0x31F0, 0x31FF), (0x3400, 0x9FFF)]
    blocks += [(0xF900, 0xFAFF), (0xFF66, 0xFF9F), (0x20000, 0x3FFFF)]
    return unicodedata.category(character)[0] in "LN" and any(a <= point <= b for a, b in blocks)


def visible(text):
    """Without format characters, but for the number signs, and without variation selectors."""

    def is_hidden(character):
        name = unicodedata.name(character, "")
        is_sign = unicodedata.bidirectional(character) == "AN" or name.startswith(
            ("KAITHI", "SYRIAC")
        )
        is_format = unicodedata.category(character) == "Cf" and not is_sign
        return is_format or "VARIATION SELECTOR" in name or name == "COMBINING GRAPHEME JOINER"

    return text if text.isascii() else "".join(c for c in text if not is_hidden(c))


def words(text, keep_case=False, split="words"):
    if split == "whitespace":
        return text.split()
    text = unicodedata.normalize("NFC", visible(text))
    if not keep_case:
        text = unicodedata.normalize("NFC", re.sub("i\u0307+", "i", text.casefold()))
    if split == "characters":
        return [character for character in text if not character.isspace()]
    text = text.replace("’", "'").replace("‘", "'")
    if text.isascii():
        return re.findall(r"[A-Za-z0-9]+(?:'[A-Za-z0-9]+)*", text)
    shapes = "".join(
        "H"
        if _stands_alone(c)
        else "w"
        if unicodedata.category(c)[0] in "LMN"
        else "'" * (c == "'") or " "
        for c in text
    )
    return [text[found.start() : found.end()] for found in re.finditer(r"H|w+(?:'w+)*", shapes)]


def ngrams(text, n, boundary="paragraph", keep_case=False, dictionary=None, split="words"):
    passages = [[]]
    for line in split_lines(text):
        line = line if split == "whitespace" else visible(line)
        passages[-1] += [
            w for w in words(line, keep_case, split) if not dictionary or w in dictionary
        ]
        if boundary == "line" or (boundary == "paragraph" and not line.strip()):
            passages.append([])
    for passage in passages:
        for start in range(len(passage) - n + 1):
            yield ("" if split == "characters" else " ").join(passage[start : start + n])


def lines(text):
    trimmed = (re.sub(r"^[\s\ufeff]+|[\s\ufeff]+$", "", line) for line in split_lines(text))
    return [unicodedata.normalize("NFC", line) for line in trimmed if line]


def genome_counts(paths, k):
    counts = Counter()
    for path in paths:
        counts.update(kmers(fasta_records(lzma.decompress(path.read_bytes()).decode()), k))
    return counts


def book_counts(paths, n):
    return Counter(gram for path in paths for gram in ngrams(decode(path.read_bytes()), n))


def runs(hits):
    """The first and the end of each row of true values."""
    return [found.span() for found in re.finditer("1+", "".join("01"[bool(hit)] for hit in hits))]


def shared_passages(text, n, truth):
    """Of ASCII text: its number of words, and each run of n-grams that `truth` has, as its size,
    the numbers of its words, and its range of characters."""
    places = [found.span() for found in re.finditer(r"[A-Za-z0-9]+(?:'[A-Za-z0-9]+)*", text)]
    windows = [
        text[start:end] for (start, _), (_, end) in zip(places, places[n - 1 :], strict=False)
    ]
    hits = [any(gram in truth for gram in ngrams(window, n)) for window in windows]
    return len(places), [
        (end - first, range(first, end + n - 1), (places[first][0], places[end + n - 2][1]))
        for first, end in runs(hits)
    ]
