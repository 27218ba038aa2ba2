"""The files of a comparison's folder. With several others, each has a folder inside it too."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sketchbound.comparing import merqury
from sketchbound.comparing.outcome import Comparison, short_name
from sketchbound.display import multiqc
from sketchbound.files.folder import Folder, encode_table
from sketchbound.files.locations import creating
from sketchbound.report.comparison import comparison_page, multiqc_table
from sketchbound.store.export import tsv_rows


def _names(comparisons: Sequence[Comparison]) -> list[str]:
    """Those that are alike get their numbers."""
    names = [short_name(one.second).replace("\t", " ") for one in comparisons]
    times = Counter(names)
    return [f"{name}-{at}" if times[name] > 1 else name for at, name in enumerate(names, 1)]


def _contents(
    first: str, rules: str, comparisons: Sequence[Comparison]
) -> Iterator[tuple[str, Iterable[Any]]]:
    names, joints = _names(comparisons), [one.joint() for one in comparisons]
    for number, (comparison, joint) in enumerate(zip(comparisons, joints, strict=True), 1):
        folder = f"second-{number}/" * (len(comparisons) > 1)
        yield f"{folder}joint.parquet", [encode_table(joint)]
        if assembly := comparison.assembly:
            yield f"{folder}contigs.qv", merqury.contigs_qv(assembly.contigs)
            yield f"{folder}errors.bed", map(tsv_rows, merqury.error_rows(assembly.contigs))
            yield f"{folder}spectra-cn.hist", [merqury.copy_number_spectrum(joint)]
    both = zip(names, comparisons, strict=True)
    if assemblies := [(name, one.assembly) for name, one in both if one.assembly]:
        yield "assembly.qv", [merqury.assembly_qv(*each) for each in assemblies]
        yield "completeness.stats", [merqury.completeness(*each) for each in assemblies]
    yield "report.html", [comparison_page(first, rules, comparisons, joints).encode()]
    yield multiqc.file_name("compare"), [multiqc_table(first, names, comparisons)]


def write_comparisons(
    first: str, rules: str, comparisons: Sequence[Comparison], folder: Folder
) -> dict[str, str]:
    """Returns where each file is, by its name."""
    urls = {}
    for name, pieces in _contents(first, rules, comparisons):
        urls[name] = (folder / name).url
        with creating(urls[name]) as stream:
            stream.writelines(pieces)
    return urls
