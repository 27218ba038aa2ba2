"""Seeded workloads for the speed benchmarks. Each is written once, and then reused."""

import json
import shutil
import tarfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from isal import igzip
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
WORK = ROOT / "build" / "bench"
LINUX = Path("/usr/src/linux-source-6.1.tar.xz")
"""From Debian's package of that name."""

GENOME, READ, SUBSTITUTIONS = 4_600_000, 150, 0.01
_BASES = np.frombuffer(b"ACGT", np.uint8)
_READS_PER_STEP = 50_000


def _once(name: str, write: Callable[[BinaryIO], object]) -> Path:
    path = WORK / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{path.name}.part")
        with partial.open("wb") as stream:
            write(stream)
        partial.rename(path)
    return path


def simulate_reads(count: int, genome_size: int = GENOME) -> Iterator[NDArray[np.uint8]]:
    """Rows of letters, from both strands of a random genome."""
    random = np.random.default_rng(0)
    return reads_of(random.integers(0, 4, genome_size, np.uint8), count, SUBSTITUTIONS, random)


def reads_of(
    genome: NDArray[np.uint8], count: int, errors: float, random: np.random.Generator
) -> Iterator[NDArray[np.uint8]]:
    """`genome` has bases as 0 to 3."""
    windows = np.lib.stride_tricks.sliding_window_view(genome, READ)
    for done in range(0, count, _READS_PER_STEP):
        reads = windows[random.integers(0, len(windows), min(_READS_PER_STEP, count - done))]
        flipped = random.random(len(reads)) < 0.5
        reads[flipped] = 3 - reads[flipped, ::-1]
        letters = reads.reshape(-1)
        wrong = random.integers(0, letters.size, random.binomial(letters.size, errors))
        letters[wrong] = (letters[wrong] + random.integers(1, 4, wrong.size)) % 4
        yield _BASES[reads]


def _as_fasta(reads: NDArray[np.uint8], first: int) -> bytes:
    rows = np.empty((len(reads), 10 + READ + 1), np.uint8)
    numbers = np.arange(first, first + len(reads))[:, None]
    rows[:, 0], rows[:, 9], rows[:, -1] = ord(">"), ord("\n"), ord("\n")
    rows[:, 1:9] = numbers // 10 ** np.arange(7, -1, -1) % 10 + ord("0")
    rows[:, 10:-1] = reads
    return rows.tobytes()


def reads(count: int, genome_size: int = GENOME) -> Path:
    def write(stream: BinaryIO) -> None:
        for step, letters in enumerate(simulate_reads(count, genome_size)):
            stream.write(_as_fasta(letters, step * _READS_PER_STEP))

    name = f"reads-{count}.fa" if genome_size == GENOME else f"reads-{count}-{genome_size}.fa"
    return _once(name, write)


def random_genome(size: int, seed: int = 0) -> Path:
    def write(stream: BinaryIO) -> None:
        random, line = np.random.default_rng(seed), 10**7
        stream.write(b">genome\n")
        for done in range(0, size, line):
            stream.write(
                _BASES[random.integers(0, 4, min(line, size - done), np.uint8)].tobytes() + b"\n"
            )

    return _once(f"genome-{size}-{seed}.fa" if seed else f"genome-{size}.fa", write)


def gzipped(path: Path) -> Path:
    def write(stream: BinaryIO) -> None:
        with path.open("rb") as source, igzip.open(stream, "wb") as target:  # type: ignore[no-untyped-call]
            shutil.copyfileobj(source, target)

    return _once(f"{path.name}.gz", write)


def as_fastq(steps: Iterable[NDArray[np.uint8]], mate: int = 1) -> Iterator[bytes]:
    """As a sequencer writes reads: long headers, and qualities in four bins."""
    random, bins = np.random.default_rng(1), np.frombuffer(b"#,,::::" + b"F" * 93, np.uint8)
    for step, letters in enumerate(steps):
        scores = bins[random.integers(0, bins.size, letters.shape, np.uint8)]
        coordinates = random.integers(1000, 33_000, len(letters)).tolist()
        yield b"".join(
            b"@A00123:45:HXY2KDSX7:1:%d:%d:%d %d:N:0:ACGTACGT+TGCATGCA\n%s\n+\n%s\n"
            % (1101 + step, x, 1000 + at * 2 // 3, mate, read.tobytes(), score.tobytes())
            for at, (x, read, score) in enumerate(zip(coordinates, letters, scores, strict=True))
        )  # fmt: skip


def gzipped_fastq(count: int) -> Path:
    """The same reads as `reads` has."""

    def write(stream: BinaryIO) -> None:
        with igzip.open(stream, "wb") as target:  # type: ignore[no-untyped-call]
            target.writelines(as_fastq(simulate_reads(count)))

    return _once(f"reads-{count}.fq.gz", write)


def _host(size: int) -> NDArray[np.uint8]:
    letters = np.fromfile(random_genome(size), np.uint8, offset=len(">genome"))
    return np.asarray(_BASES.searchsorted(letters[letters != ord("\n")]), np.uint8)


def mutated_genome(size: int, errors: float) -> Path:
    """`random_genome(size)` with substitutions, in 20 contigs."""

    def write(stream: BinaryIO) -> None:
        bases = _host(size)
        bases[np.random.default_rng(1).integers(0, size, round(errors * size))] ^= 1
        for number, contig in enumerate(np.array_split(_BASES[bases], 20)):
            stream.write(b">contig%d\n%s\n" % (number, contig.tobytes()))

    return _once(f"mutated-{size}.fa", write)


def reads_of_host(count: int, size: int) -> Path:
    """FASTQ with 0.3% errors, from `random_genome(size)`."""

    def write(stream: BinaryIO) -> None:
        stream.writelines(as_fastq(reads_of(_host(size), count, 0.003, np.random.default_rng(1))))

    return _once(f"host-reads-{count}-{size}.fq", write)


def half_from_host(count: int, host_size: int, mate: int = 1) -> Path:
    """FASTQ with 0.3% errors, in which every other read is from `random_genome(host_size)`."""

    def steps() -> Iterator[NDArray[np.uint8]]:
        random = np.random.default_rng(mate)
        for reads in reads_of(_host(host_size), count, 0.003, random):
            reads[1::2] = _BASES[random.integers(0, 4, reads[1::2].shape, np.uint8)]
            yield reads

    name = f"half-{count}-{host_size}_{mate}.fq"
    return _once(name, lambda stream: stream.writelines(as_fastq(steps(), mate)))


def small_members(count: int, reads_each: int) -> Path:
    """FASTA in which every few reads are a gzip member of their own."""

    def write(stream: BinaryIO) -> None:
        with reads(count).open("rb") as source:
            while data := source.read(reads_each * (READ + 11)):
                stream.write(igzip.compress(data))

    return _once(f"members-{count}-{reads_each}.fa.gz", write)


def _linux_files() -> Iterator[tuple[str, bytes]]:
    """Yield the name and the contents of each file of Linux's source."""
    with tarfile.open(LINUX, "r|xz") as archive:
        for member in archive:
            if member.isfile() and (file := archive.extractfile(member)):
                yield member.name, file.read()


def _json_line(name: str, content: bytes) -> bytes:
    return f"{json.dumps({'id': name, 'text': content.decode(errors='replace')})}\n".encode()


def source_code(size: int) -> Path:
    """JSON Lines, with a document for each of Linux's first files: text that is not repeated."""

    def write(stream: BinaryIO) -> None:
        for name, content in _linux_files():
            if name.endswith((".c", ".h", ".rst")):
                stream.write(_json_line(name, content))
            if stream.tell() >= size:
                return

    return _once(f"source-{size}.jsonl", write)


def written_source_code() -> Path:
    """870 MB of JSON Lines: Linux's ASCII files under 300 kB, without its generated registers."""
    lines = (
        _json_line(name, content)
        for name, content in _linux_files()
        if len(content) < 300_000 and content.isascii() and "asic_reg" not in name
    )
    return _once("source-written.jsonl", lambda stream: stream.writelines(lines))


def one_record(count: int, line: int | None) -> Path:
    """As many 21-mers as `count` reads have, in one record; on one line if `line` is None."""

    def write(stream: BinaryIO) -> None:
        stream.write(b">all\n")
        for letters in simulate_reads(count):
            kept = letters[:, : READ - 20]
            if line is not None:
                kept = np.pad(kept.reshape(-1, line), ((0, 0), (0, 1)), constant_values=ord("\n"))
            stream.write(kept.tobytes())

    return _once(f"record-{count}-{line}.fa", write)


def small_files(count: int, files: int) -> Path:
    folder = WORK / f"files-{count}-{files}"
    if not (folder / f"{files - 1:05d}.fa").exists():
        with reads(count).open("rb") as source:
            for index in range(files):
                data = source.read(count // files * (READ + 11))
                _once(f"{folder.name}/{index:05d}.fa", lambda stream, data=data: stream.write(data))  # type: ignore[misc]
    return folder
