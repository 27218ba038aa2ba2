"""All that one comparison found, and what each figure means."""

import math
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.analysis.depth import Depth
from sketchbound.comparing.quality import absent_kmers, qv, solid_kmers
from sketchbound.comparing.shares import Estimate, Walked, shares
from sketchbound.display.text import printable
from sketchbound.files.frames import Frames
from sketchbound.files.urls import escaped

MEANINGS = {
    "qv": "How accurate the assembly's bases are, on the Phred scale: 40 is one error in 10,000 "
    "bases, and 50 one in 100,000. It comes from the assembly's k-mers that no read has.",
    "completeness": "The share of the reads' solid k-mers, those too frequent to be sequencing "
    "errors, that the assembly has.",
    "distinct_first": "How many different tokens the first has.",
    "distinct_second": "How many different tokens the second has.",
    "shared": "How many different tokens both have.",
    "jaccard": "The shared tokens, as a share of those that either has.",
    "first_in_second": "The share of the first's different tokens that the second has too.",
    "second_in_first": "The share of the second's different tokens that the first has too.",
}
BOTH = "both"
"""The name of the row for all the assemblies as one, as in Merqury."""
_MOST_BELOW_THE_TROUGH = 1 / 4
"""The largest share of the shared k-mers that may be too rare to be solid. A larger share shows
that the spectrum was misread."""
_ENDINGS = re.compile(r"(?<=.)(\.(f(ast|n|a)?[aq]|fsa|gz|bgz|bz2|xz|zst))+$", re.IGNORECASE)


def short_name(name: str) -> str:
    """Return a file's name without its folder and its format's ending, fit for a table's cell."""
    return printable(_ENDINGS.sub("", posixpath.basename(name.rstrip("/"))))


@dataclass(frozen=True)
class Contigs:
    """The rows of an assembly's contigs, as `contig_rows` made them, waiting in scratch."""

    frames: Sequence[Frames]
    k: int
    error_rate: float
    """The chance that a k-mer which no read has seems to be in the reads."""

    def seen(self) -> Iterator[pa.Table]:
        """Yield the rows as they were counted."""
        return (table for frames in self.frames for table in frames.tables())

    def corrected(self) -> Iterator[pa.Table]:
        """Yield the rows, with `absent` raised by the k-mers that chance is expected to have
        hidden."""
        for table in self.seen():
            absent = np.rint(table["absent"].to_numpy() / (1 - self.error_rate)).astype(np.int64)
            yield table.set_column(1, "absent", [np.minimum(absent, table["kmers"].to_numpy())])


@dataclass(frozen=True)
class Solid:
    """The reads' distinct k-mers that are too frequent to be sequencing errors."""

    least_count: int
    found: Estimate
    """The number of solid k-mers that the assembly has."""
    total: Estimate


def _solid(walked: Walked, depth: Depth, chosen: int | None, alpha: float) -> Solid | str:
    """Return the solid k-mers, or the reason why they are not known. A least count that the user
    has `chosen` is trusted, and one that was read off the spectrum is checked."""
    least = chosen or depth.solid_from
    if not least:
        return str(depth.why_not)
    solid = Solid(least, *solid_kmers(walked, least, alpha))
    if not solid.total.estimate:
        return f"no k-mer of the reads is counted {least:,} times or more"
    below = 1 - solid.found.estimate / shared if (shared := walked.shared(alpha).estimate) else 0
    if not chosen and below > _MOST_BELOW_THE_TROUGH:
        return (
            f"{below:.0%} of the k-mers that the assembly shares with the reads are counted under "
            f"{least:,} times, so the spectrum's peak is not that of its genome"
        )
    return solid


@dataclass(frozen=True)
class Assembly:
    """What the reads say of one assembly."""

    contigs: Contigs
    kmers: int
    """The number of k-mers in the assembly, with repeats."""
    absent: Estimate
    """How many of them no read has."""
    depth: Depth
    solid: Solid | None
    why_no_completeness: str | None

    @classmethod
    def of(
        cls, walked: Walked, contigs: Contigs, depth: Depth, solid_from: int | None, alpha: float
    ) -> "Assembly":
        seen = kmers = 0
        for table in contigs.seen():
            seen += int(table["absent"].to_numpy().sum())
            kmers += int(table["kmers"].to_numpy().sum())
        absent = absent_kmers(seen, kmers, walked.overlap.pairs, contigs.error_rate, alpha)
        solid = _solid(walked, depth, solid_from, alpha)
        if isinstance(solid, str):
            return cls(contigs, kmers, absent, depth, None, solid)
        return cls(contigs, kmers, absent, depth, solid, None)


@dataclass(frozen=True)
class Comparison:
    """The comparison of the first result with one other result or set of files, the *second*."""

    second: str
    figures: dict[str, Estimate]
    """The figures, by their names in `MEANINGS`."""
    walked: Walked
    first_asked: bool
    """Whether the first was the asker of the walk."""
    alpha: float
    assembly: Assembly | None
    warnings: Sequence[str] = ()

    @property
    def is_both(self) -> bool:
        """Whether the second is all the assemblies as one. Any other second is named by a path, a
        URL or "-", so the names cannot clash."""
        return self.second == BOTH

    @classmethod
    def of(
        cls, second: str, walked: Walked, first_asked: bool, alpha: float, assembly: Assembly | None
    ) -> "Comparison":
        sides = (walked.asker, walked.other) if first_asked else (walked.other, walked.asker)
        figures = shares(sides[0].distinct(alpha), sides[1].distinct(alpha), walked.shared(alpha))
        if assembly:
            figures["qv"] = qv(assembly.absent, assembly.kmers, assembly.contigs.k)
        if assembly and assembly.solid:
            figures["completeness"] = assembly.solid.found.over(assembly.solid.total)
        return cls(escaped(second), figures, walked, first_asked, alpha, assembly)

    def joint(self) -> pa.Table:
        """Return the joint spectrum, sorted by the first's count and then by the second's."""
        table = self.walked.joint(self.alpha)
        names = table.column_names
        if not self.first_asked:
            table = table.select([1, 0, 2, 3, 4]).rename_columns(names)
        table = table.sort_by([(name, "ascending") for name in names[:2]])
        return table.replace_schema_metadata({"alpha": repr(self.alpha)})

    def summary(self) -> dict[str, Any]:
        """Return this comparison's entry in `summary.json`. JSON has no infinity, so an infinite QV
        is None."""
        found: dict[str, Any] = {"second": self.second}
        for name, interval in self.figures.items():
            found[name] = {key: None if math.isinf(x) else x for key, x in asdict(interval).items()}
        if assembly := self.assembly:
            found.setdefault("completeness", None)
            found["solid_from"] = assembly.solid.least_count if assembly.solid else None
            found |= {"kmers": assembly.kmers, "absent": asdict(assembly.absent)}
        return found | {"warnings": list(self.warnings)}
