"""Files that are put together from known records, so that any filter's output can be foretold."""

import bz2
import gzip
import json
import lzma
import random
import struct
import zlib
from dataclasses import dataclass, field

from support import random_dna

from sketchbound.files.compression import zstd

COMPRESSIONS = (None, "gzip", "bgzip", "bzip2", "xz", "zstd")


def bgzip(data, block=300):
    def member(content):
        packed = zlib.compress(content, wbits=-15)
        header = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
        check = struct.pack("<II", zlib.crc32(content), len(content))
        return header + struct.pack("<H", len(packed) + 25) + packed + check

    return b"".join(member(data[at : at + block]) for at in range(0, len(data), block)) + member(
        b""
    )


def compressed(data, kind):
    packers = {"gzip": gzip, "bzip2": bz2, "xz": lzma, "zstd": zstd}
    return bgzip(data) if kind == "bgzip" else packers[kind].compress(data) if kind else data


def decompressed(data, kind):
    packers = {"gzip": gzip, "bgzip": gzip, "bzip2": bz2, "xz": lzma, "zstd": zstd}
    assert not kind or data, "a compressed file is never empty"
    return packers[kind].decompress(data) if kind else data


@dataclass
class Sample:
    records: list
    head: bytes = b""
    options: dict = field(default_factory=dict)
    per: str = "file"

    def of(self, chosen):
        return self.head + b"".join(r for r, own in zip(self.records, chosen, strict=True) if own)

    @property
    def whole(self):
        return self.head + b"".join(self.records)

    def encoded(self, codec, mark=""):
        records = [record.decode().encode(codec) for record in self.records]
        options = self.options | ({} if mark else {"encoding": codec})
        return Sample(records, (mark + self.head.decode()).encode(codec), options, self.per)


def fastq(name, sequence, end="\n"):
    return f"@{name}{end}{sequence}{end}+{end}{'@' * len(sequence)}{end}".encode()


def wrapped(text, width, end="\n"):
    return "".join(text[at : at + width] + end for at in range(0, len(text), width))


def warc(kind, body):
    head = f"WARC/1.0\r\nWARC-Type: {kind}\r\nContent-Length: {len(body)}\r\n\r\n"
    return head.encode() + body + b"\r\n\r\n"


def _unended(records):
    return [*records[:-1], records[-1].rstrip(b"\r\n")]


def samples(count=40):
    rng = random.Random(0)
    reads = [random_dna(rng, rng.choice([0, 5, 40, 90, 700]) if n else 40) for n in range(count)]
    words = ["plain", "naïve", "日本", 'a "quote"', "back\\slash", "{[", "x, y", "end\\"]
    texts = [" ".join(rng.choices(words, k=rng.randrange(1, 9))) for _ in range(count)]
    objects = [json.dumps({"n": [{}], "text": text}, ensure_ascii=False) for text in texts]
    cells = ['"' + text.replace('"', '""').replace(" p", "\r\n\r\np") + '"' for text in texts]
    dna, column, lines = {"k": 5}, {"ngram": 2, "column": "text"}, {"ngram": 2}

    def each(form, values, *endings):
        return [(form.format(one) + rng.choice(endings)).encode() for one in values]

    found = {
        "fastq": Sample([fastq(f"r{n} x", read) for n, read in enumerate(reads)], b"", dna),
        "fastq from Windows": Sample(
            _unended(
                [fastq("r", read + "A", "\r\n") + b"\r\n" * (len(read) % 2) for read in reads]
            ),
            b"\xef\xbb\xbf# a comment\r\n",
            dna,
        ),
        "wrapped fastq": Sample(
            [f"@r\n{wrapped(r, 7)}+\n{wrapped('@' * len(r), 9)}".encode() for r in reads], b"", dna
        ),
        "fasta": Sample(
            each("{}", (f">r a>b\n{wrapped(read, 60)}" for read in reads), "", "\n", "; >x\n"),
            b"; about this file\n\n",
            dna,
        ),
        "joined fasta": Sample(
            _unended(
                [b"\xef\xbb\xbf" * (n % 2) + f">r\r{r}\r".encode() for n, r in enumerate(reads)]
            ),
            b"",
            dna,
        ),
        "fasta with a title": Sample(each(">r\n{}", reads, "\n"), b"My genes\n", dna),
        "jsonl": Sample(
            _unended(each(" {}", objects, "\n", "\r\n", "\n\n \n", " \r")),
            b"\xef\xbb\xbf\n",
            column,
        ),
        "jsonl with strays": Sample(
            [b'{"text": "caf\xe9 \xe0 la %d cr\xe8me"}\n' % n for n in range(count)], b"", column
        ),
        "json values": Sample(
            each("{}", (json.dumps({"text": text}, indent=1) for text in texts), "\n", ""),
            b"",
            column,
        ),
        "csv": Sample(
            _unended(each("7,{}", cells, "\r\n", "\n", "\n,\n\n")),
            b"Title\n\nid,text\r\n\n",
            column,
        ),
        "tsv": Sample(
            [b'%d\t"caf\xe9 cr\xe8me\n\xa0\t\n' % n for n in range(count)],
            b"id\ttext\n",
            column | {"quotes": "none"},
        ),
        "wet": Sample(
            [warc("conversion", text.encode() + b"\r\n\r\nWARC/1.0") for text in texts],
            warc("warcinfo", b"about"),
            lines,
        ),
        "lines": Sample(
            _unended(each("{}", ["a", *["", " "] * 3, *texts], "\r\n", "\r")), b"", lines, "line"
        ),
        "paragraphs": Sample(
            _unended(each("{0}\n {0}", texts, "\n\n", "\r\n \r\n\r\n", "\r\u3000\r", "\n\xa0\n")),
            b"\n \n",
            lines,
            "paragraph",
        ),
        "western paragraphs": Sample(
            [b"caf\xe9 \xab\xe0\xbb\xa0%d\n\xa0\n" % n for n in range(count)],
            b"",
            lines,
            "paragraph",
        ),
        "a whole text": Sample([b"\xef\xbb\xbfone two\n\nthree"], b"", lines),
        "two spellings in cp932": Sample(
            [b"\x87\x90 \x81\xe0 \x95\x5c%d\n" % n for n in range(count)],
            b"",
            lines | {"encoding": "cp932"},
            "line",
        ),
    }
    japanese = Sample(each("{0} 日本", range(count), "\n"), b"", lines, "line")
    return found | {
        "csv in UTF-16": found["csv"].encoded("utf-16-le", "\ufeff"),
        "fasta in UTF-32": found["fasta"].encoded("utf-32-be", "\ufeff"),
        "json values in GB18030": found["json values"].encoded("gb18030"),
        "paragraphs in UTF-16": found["paragraphs"].encoded("utf-16-be"),
        "lines in ISO-2022": japanese.encoded("iso2022_jp"),
    }
