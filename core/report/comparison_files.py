"""The files of a comparison's folder. With several comparisons, each has a subfolder too."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sketchbound.comparing import merqury
from sketchbound.comparing.outcome import BOTH, Comparison, short_name
from sketchbound.display import multiqc
from sketchbound.files.folder import encode_table
from sketchbound.report.comparison import comparison_page, multiqc_table
from sketchbound.store.claims import FolderClaim


def _names(comparisons: Sequence[Comparison]) -> list[str]:
    """Return a name for each comparison. Files with the same name get their numbers added."""
    names = [short_name(one.second) for one in comparisons]
    times = Counter(names)
    return [
        name if times[name] == 1 or one.is_both else f"{name}-{number}"
        for number, (name, one) in enumerate(zip(names, comparisons, strict=True), 1)
    ]


def _contents(
    first: str, rules: str, comparisons: Sequence[Comparison]
) -> Iterator[tuple[str, Iterable[Any]]]:
    """Yield each file's name, with its bytes in pieces."""
    names, joints = _names(comparisons), [one.joint() for one in comparisons]
    for number, (comparison, joint) in enumerate(zip(comparisons, joints, strict=True), 1):
        folder = f"{BOTH}/" if comparison.is_both else f"second-{number}/"
        folder = folder if len(comparisons) > 1 else ""
        yield f"{folder}joint.parquet", [encode_table(joint)]
        if assembly := comparison.assembly:
            yield f"{folder}spectra-cn.hist", [merqury.copy_number_spectrum(joint)]
        if assembly and not comparison.is_both:  # two haplotypes may name their contigs alike
            yield f"{folder}contigs.qv", merqury.contigs_qv(assembly.contigs)
            yield f"{folder}errors.bed", merqury.errors_bed(assembly.contigs)
    named = zip(names, comparisons, strict=True)
    if assemblies := [(name, one.assembly) for name, one in named if one.assembly]:
        yield "assembly.qv", [merqury.assembly_qv(*each) for each in assemblies]
        yield "completeness.stats", [merqury.completeness(*each) for each in assemblies]
    yield "report.html", [comparison_page(first, rules, comparisons, joints).encode()]
    yield multiqc.file_name("compare"), [multiqc_table(first, names, comparisons)]


def write_comparisons(
    first: str, rules: str, comparisons: Sequence[Comparison], folder: FolderClaim
) -> None:
    for name, pieces in _contents(first, rules, comparisons):
        with folder.create(name) as stream:
            stream.writelines(pieces)
