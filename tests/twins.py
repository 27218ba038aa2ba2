"""The stored format's hashing in plain Python integers, written from docs/format.md."""

from collections import Counter

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15


def mix(value):
    value &= MASK
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & MASK
    value = (value ^ value >> 27) * 0x94D049BB133111EB & MASK
    return value ^ value >> 31


def derive(*numbers):
    state = 0
    for number in numbers:
        state = mix((state ^ number) + GOLDEN)
    return state


def chain(words, seed):
    state = derive(seed, 1)
    for word in words:
        state = mix(state ^ word)
    return state


def kmer_hash(kmer, seed, letters="ACGT"):
    bits = (len(letters) - 1).bit_length()
    size = min(len(kmer), 64 // bits)
    words = [kmer[min(at, len(kmer) - size) :][:size] for at in range(0, len(kmer), size)]
    return chain([int("".join(f"{letters.index(c):0{bits}b}" for c in w), 2) for w in words], seed)


def text_hash(text, seed):
    data = text.encode()
    return chain(
        [int.from_bytes(data[at : at + 8], "little") for at in range(0, len(data), 8)], seed
    )


def ngram_hash(ngram, seed):
    state, *later = (text_hash(word, seed) for word in ngram.split(" "))
    for word in later:
        state = mix(state * GOLDEN + word)
    return state


def cells(hashed, layout):
    """(row, column, sign) of each of a token's counters."""
    piece = (hashed >> 32) % layout.slices
    start, end = (edge * layout.width // layout.slices for edge in (piece, piece + 1))
    state, found = mix(hashed % 2**32 + GOLDEN), []
    for row in range(layout.depth):
        found.append(
            (row, start + ((state >> 32) * (end - start) >> 32), 1 if state >> 31 & 1 else -1)
        )
        state = state * 0xD1342543DE82EF95 & MASK
    return found


def packed_column(hashed, layout):
    piece = (hashed >> 32) % layout.slices
    start, end = (edge * layout.width // layout.slices for edge in (piece, piece + 1))
    return start + (hashed % 2**32 * (end - start) >> 32)


def packed_cells(counts, layout, floor):
    """The count in each occupied column, given the count of each hash."""
    by_address, cells = Counter(), Counter()
    for hashed, count in counts.items():
        by_address[hashed % (layout.slices << 32)] += count
    for address, count in by_address.items():
        if count >= floor:
            cells[packed_column(address, layout)] += count
    return cells
