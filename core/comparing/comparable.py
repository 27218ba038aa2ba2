"""Which results can be compared, and what to rebuild if they cannot."""

from sketchbound.errors import InputError
from sketchbound.store.definition import first_difference
from sketchbound.store.reader import ResultFiles


def check_comparable(stored: ResultFiles) -> None:
    """Refuse a result whose table cannot be compared, and say how to build one that can."""
    manifest, rebuild = stored.manifest, "build it again with the default sketch and size"
    if (sketch := manifest.options.sketch.sketch) != "packed":
        problem = f"is a {sketch} sketch, whose cells do not tell tokens apart"
    elif manifest.min_count > 1:
        problem = (
            f"has a floor (it dropped low counts), so a token that it lacks may have up to "
            f"{manifest.min_count - 1:,} occurrences"
        )
        rebuild = "build it again with no --min-count and no -M"
    elif manifest.layers:
        problem = f"was merged into {len(manifest.layers)} layers of different widths"
        rebuild = "build its inputs as one result, or its parts with one --capacity"
    elif not stored.filled.spectrum:
        problem = "is so narrow that a third of its cells are occupied"
    else:
        return
    raise InputError(f"cannot compare: {stored.root} {problem}; {rebuild}")


def check_alike(first: ResultFiles, second: ResultFiles) -> None:
    """Refuse two results that read or hash their tokens differently."""
    if difference := first_difference(first, second):
        raise InputError(
            f"cannot compare: {difference}; build one of them again to match, or name the second's "
            "input files in its place"
        )


def check_holds_reads(stored: ResultFiles) -> None:
    """Refuse a result that cannot stand for an assembly's reads: it needs canonical DNA k-mers."""
    tokens = stored.manifest.options.tokens
    if tokens.k is None or tokens.alphabet != "dna":
        raise InputError(f"--assembly needs k-mers of DNA, and {stored.root} counts something else")
    if not tokens.canonical:
        raise InputError(
            f"--assembly needs both strands of the reads as one, and {stored.root} keeps them "
            "apart; build it again with -C"
        )
