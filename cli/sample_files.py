"""The inputs of the sample jobs: the tutorial's files, and some of their records in each format."""

import csv
import gzip
import json
import struct
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from sketchbound.cli.demo_files import write_files

_RECORDS = 300
_NOT_ASCII = " Ça coûte tre\N{COMBINING GRAVE ACCENT}s cher. 白鯨"
_TO_BAM = str.maketrans("ACGT", "1248")


def write_sample_files() -> None:
    """Write the files into the working folder, which must be empty."""
    write_files(".", seed=0)
    _write_sequences()
    _write_documents()


def _write_sequences() -> None:
    with gzip.open("sample_1.fq.gz", "rt") as file:
        lines = [next(file) for _ in range(4 * _RECORDS)]
    reads = [line.strip() for line in lines[1::4]]
    Path("reads.fq").write_text("".join(lines))
    Path("kmers.txt").write_text("".join(f"{read[:21]}\n" for read in reads))
    Path("protein.fa").write_text(f">protein\n{'MKVLEFPQWHDESTRY' * 20}\n")
    named = [(f"read{number // 2}", 141 if number % 2 else 77) for number in range(_RECORDS)]
    with open("reads.sam", "w") as sam, gzip.open("reads.bam", "wb") as bam:
        sam.write("@HD\tVN:1.6\n")
        bam.write(b"BAM\1" + bytes(8))
        for (name, flag), read in zip(named, reads, strict=True):
            sam.write(f"{name}\t{flag}\t*\t0\t0\t*\t*\t0\t0\t{read}\t{'F' * len(read)}\n")
            bam.write(_unmapped_bam_record(name, flag, read))


def _unmapped_bam_record(name: str, flag: int, read: str) -> bytes:
    fixed = (-1, -1, len(name) + 1, 0, 4680, 0, flag, len(read), -1, -1, 0)
    record = struct.pack("<iiBBHHHIiii", *fixed) + name.encode() + b"\0"
    record += bytes.fromhex(read.translate(_TO_BAM)) + bytes([37] * len(read))
    return struct.pack("<I", len(record)) + record


def _write_documents() -> None:
    rows = [json.loads(line) for line in Path("corpus.jsonl").read_text().splitlines()[:_RECORDS]]
    rows[1]["text"] += _NOT_ASCII
    texts = [row["text"] for row in rows]
    Path("documents.txt").write_text("\n\n".join(texts), encoding="utf-8")
    Path("documents.json").write_text(json.dumps(rows))
    Path("documents.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    Path("phrases.txt").write_text("the baker\nça coûte\n", encoding="utf-8")
    Path("words.txt").write_text("the\nbaker\nsold\n")
    with open("documents.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([rows[0].keys(), *(row.values() for row in rows)])
    table = pa.Table.from_pylist(rows)
    pq.write_table(table, "documents.parquet")
    with pa.ipc.new_stream("documents.arrow", table.schema) as stream:
        stream.write_table(table)
    with open("documents.wet", "wb") as wet:
        for text in map(str.encode, texts):
            head = b"WARC/1.0\r\nWARC-Type: conversion\r\nContent-Length: %d\r\n\r\n" % len(text)
            wet.write(head + text + b"\r\n\r\n")
