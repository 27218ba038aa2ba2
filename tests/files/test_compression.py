import bz2
import gzip
import lzma
import random
import struct
import zlib

import naive
import pytest
from support import random_dna, read_tokens

from sketchbound import InputError
from sketchbound.files import compression, streams
from sketchbound.files.compression import zstd
from sketchbound.files.inputs import Tally


def bgzip(data, size=300):
    def block(content):
        body = zlib.compress(content, wbits=-15)
        header = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(body) + 25)
        return header + body + struct.pack("<II", zlib.crc32(content), len(content))

    return b"".join(block(data[at : at + size]) for at in range(0, len(data), size)) + block(b"")


def zstd_with_checksum(data):
    return zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1})


PACKERS = {
    "gzip": gzip.compress,
    "bgzip": bgzip,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstd_with_checksum,
}
SEQUENCES = [random_dna(random.Random(seed), 200) for seed in range(30)]
FASTQ = "".join(f"@r\n{sequence}\n+\n{'@' * 200}\n" for sequence in SEQUENCES).encode()
EXPECTED = list(naive.kmers(SEQUENCES, 9))


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "misnamed.txt").write_bytes(data)
        return read_tokens(tmp_path / "misnamed.txt", k=9, **options)

    return read


@pytest.mark.parametrize("kind", PACKERS)
def test_all_concatenated_streams_are_read(read, kind):
    pack = PACKERS[kind]
    found = read(pack(FASTQ[:1001]) + pack(b"") + bytes(8) + pack(FASTQ[1001:]))
    assert (found.tokens, found.corpus.files[0].compression) == (EXPECTED, kind)


@pytest.mark.parametrize("kind", PACKERS)
def test_truncation_and_damage_are_errors(read, kind):
    whole = PACKERS[kind](FASTQ)
    middle = len(whole) // 2
    broken = [
        whole[:middle],
        whole[:-1],
        whole + whole[:20],
    ]
    for data in (*broken, whole[:middle] + bytes([whole[middle] ^ 16]) + whole[middle + 1 :]):
        with pytest.raises(InputError, match=r"misnamed\.txt"):
            read(data)


def test_bgzip_cut_between_blocks_is_truncated(read):
    with pytest.raises(InputError, match="truncated"):
        read(bgzip(FASTQ)[:-28])


def test_bgzip_splits_across_shards(read):
    for shard_size in (50, 333, 1000):
        found = read(bgzip(FASTQ), shard_size=shard_size)
        assert found.tokens == EXPECTED
        assert len(found.corpus.shards) > 3


def test_plain_gzip_joined_to_bgzip(read):
    assert read(bgzip(FASTQ) + gzip.compress(FASTQ), shard_size=500).tokens == EXPECTED * 2


def test_zstd_that_opens_with_a_skippable_frame(read):
    assert read(b"\x50\x2a\x4d\x18\x04\0\0\0abcd" + zstd.compress(FASTQ)).tokens == EXPECTED


def test_double_compression_is_refused(read):
    with pytest.raises(InputError, match="gzip inside gzip"):
        read(gzip.compress(gzip.compress(FASTQ)))


def test_decompressing_on_a_second_thread(read, monkeypatch):
    monkeypatch.setattr(streams, "_READ_AHEAD_FROM", 0)
    assert read(gzip.compress(FASTQ)).tokens == EXPECTED
    with pytest.raises(InputError, match="truncated"):
        read(gzip.compress(FASTQ * 9)[:-9])


def member(data):
    """With every optional field of the header."""
    body = gzip.compress(data)
    head = b"\x1f\x8b\x08\x1e" + body[4:10] + b"\x03\x00abc" + b"name\0" + b"comment\0"
    return head + struct.pack("<H", zlib.crc32(head) & 0xFFFF) + body[10:]


def unpacked(data, block, kind="gzip", size=64):
    tally, blocks = Tally(), (data[at : at + block] for at in range(0, len(data), block))
    return list(compression.decompress(blocks, kind, "input", size, tally)), tally.warnings()


def test_a_gzip_header_may_straddle_any_read():
    data = member(b"one ") + gzip.compress(b"two " * 99) + bytes(3) + member(b"") + member(b"three")
    for block in range(1, len(data)):
        chunks, warnings = unpacked(data, block)
        assert (b"".join(chunks), warnings) == (b"one " + b"two " * 99 + b"three", [])


def test_small_members_come_out_in_large_chunks():
    chunks, _ = unpacked(gzip.compress(b"word ") * 5000, 1 << 20, size=10_000)
    assert b"".join(chunks) == b"word " * 5000
    assert all(7500 <= len(chunk) <= 10_000 for chunk in chunks[:-1])
    damaged = bytearray(gzip.compress(b"word ") * 5000)
    damaged[len(damaged) // 2 - 8] ^= 1  # a checksum
    with pytest.raises(InputError, match="damaged"):
        unpacked(bytes(damaged), 1 << 20)


@pytest.mark.parametrize(
    ("kind", "pack"), [("gzip", gzip.compress), ("xz", lzma.compress), ("bzip2", bz2.compress)]
)
def test_trailing_bytes_get_their_own_message(kind, pack):
    whole = pack(b"one two")
    chunks, [warning] = unpacked(whole + b"<html>done</html>\n", 7, kind)
    assert (b"".join(chunks), "18 trailing byte(s)" in warning) == (b"one two", True)
    for rest in (b"?" + whole[1:], b"junk" + whole, b"x" * 100_000):
        with pytest.raises(InputError, match="trailing bytes"):
            unpacked(whole + rest, 4096, kind)
    with pytest.raises(InputError, match="truncated"):
        unpacked(whole + whole[:1], 4096, kind)
