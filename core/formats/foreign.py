"""Formats that are known but not read, each with the way to convert it."""

import functools
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Foreign:
    """A format that is recognised only so that the user can be told its name and a remedy."""

    start: bytes
    """A pattern for how the content starts."""
    name: str
    remedy: str
    binary: bool = False


_UNPACK = "unpack it, or convert it to FASTQ, CSV or text"
_TO_FASTA = "convert it with 'any2fasta FILE > FILE.fa'"
FOREIGN = (
    Foreign(rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18", "lz4 data", "unpack it with 'lz4 -d'", True),
    Foreign(rb"\xff\x06\0\0sNaPpY", "Snappy data", "unpack it with 'snzip -d'", True),
    Foreign(rb"LZIP\x01", "lzip data", "unpack it with 'lzip -d'", True),
    Foreign(rb"\x89LZO", "lzop data", "unpack it with 'lzop -d'", True),
    Foreign(rb"\x1f\x9d", "compress data", "unpack it with 'uncompress'", True),
    Foreign(rb"7z\xbc\xaf", "a 7-Zip archive", "unpack it with '7z x'", True),
    Foreign(rb"Rar!\x1a\x07", "a RAR archive", "unpack it with 'unrar x'", True),
    Foreign(rb"PK\x03\x04", "a ZIP archive or an Office file", _UNPACK, True),
    Foreign(rb".{257}ustar[\0 ]", "a tar archive", "unpack it with 'tar -xf'", True),
    Foreign(rb"%PDF-\d", "a PDF", "convert it with 'pdftotext'", True),
    Foreign(rb"CRAM[\1-\4]", "CRAM", "convert it with 'samtools fastq --reference REF'", True),
    Foreign(rb"\x43\x27\x41\x1a|\x1a\x41\x27\x43", "2bit", "convert it with 'twoBitToFa'", True),
    Foreign(rb"NCBI\.sra", "an SRA archive", "convert it with 'fasterq-dump'", True),
    Foreign(rb"BCF\x02", "BCF", "make sequences of it with 'bcftools consensus'", True),
    Foreign(rb"\x89HDF\r\n", "HDF5, such as FAST5", "call its bases, or export its text", True),
    Foreign(rb"\x8bPOD\r\n", "POD5", "call its bases with 'dorado basecaller'", True),
    Foreign(rb"SQLite format 3\0", "SQLite", "export it with 'sqlite3 -csv -header'", True),
    Foreign(rb"Obj\x01", "Avro", "convert it with 'avro-tools tojson'", True),
    Foreign(rb"ORC[\0-\x1f]", "ORC", "convert it to Parquet, as with pyarrow.orc", True),
    Foreign(rb"\x93NUMPY", "a NumPy array", "save its rows as lists in Parquet", True),
    Foreign(rb"version https://git-lfs\S+\s+oid ", "a Git LFS pointer", "run 'git lfs pull'"),
    Foreign(rb"/annex/objects/\S+\s*$", "a git-annex pointer", "run 'git annex get'"),
    Foreign(rb"\s*LOCUS +\S*.{0,60}\d+ (?:bp|aa)\b|GB\w+\.SEQ +Genetic", "GenBank", _TO_FASTA),
    Foreign(rb"ID   \S+[^\n]* (?:BP|AA)\.\s", "EMBL or UniProt text", _TO_FASTA),
    Foreign(rb"(?:#[^\n]*\n)*(?:H\tVN:Z:|S\t\S+\t[ACGTNacgtn*]+\s)", "GFA",
            "convert it with 'gfatools gfa2fa'"),
    Foreign(rb"##fileformat=VCF", "VCF", "make sequences of it with 'bcftools consensus'"),
    Foreign(rb"##gff-version", "GFF", "extract its sequences with 'gffread -g REF -w'"),
    Foreign(rb"# STOCKHOLM \d|CLUSTAL[ W][^\n]*alignment", "an alignment", _TO_FASTA),
    Foreign(rb"#NEXUS|##maf ", "an alignment", "convert it to FASTA, as with 'seqret'"),
    Foreign(rb"\s*<(?i:!doctype html|html[\s>])", "HTML", "convert it with 'pandoc -t plain'"),
    Foreign(rb"\s*<\?xml\s|<mediawiki\s", "XML", "extract its text, as with 'xmllint --xpath'"),
    Foreign(rb"\{\\rtf1", "RTF", "convert it with 'pandoc -t plain'"),
)  # fmt: skip


def foreign(head: bytes, binary: bool) -> Foreign | None:
    """Return the binary, or else the textual, foreign format that starts as `head` does, if any."""
    each = (kind for kind in FOREIGN if kind.binary == binary)
    return next((kind for kind in each if _compiled(kind.start).match(head)), None)


@functools.cache
def _compiled(start: bytes) -> re.Pattern[bytes]:
    return re.compile(start, re.DOTALL)
