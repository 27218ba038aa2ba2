"""Warnings about a comparison whose figures are computed rightly, yet would mislead."""

import math
from collections.abc import Iterator

from sketchbound.analysis.depth import MOST_FILLED, filled_share
from sketchbound.comparing.outcome import Assembly, Comparison
from sketchbound.display.shares import format_percent
from sketchbound.settings.options import TokenOptions

_NEARLY_ALL = 0.95
"""The share of one side's k-mers in the other from which the strand cannot matter much."""
_FILLED_AT_A_GOOD_K = 0.001
"""The suggested k is one at which the reads hold at most this share of all possible k-mers."""
_MOST_UNREAD = 0.2
"""The share of the absent k-mers that may be correct k-mers which the reads missed, before a
warning is given. It is worth about 1 point of QV."""


def cautions(comparison: Comparison, tokens: TokenOptions) -> list[str]:
    """Return the warnings about a comparison. `tokens` says how the first side was counted."""
    if comparison.assembly:
        return list(_assembly_cautions(comparison, comparison.assembly))
    shares = (comparison.figures[name].estimate for name in ("first_in_second", "second_in_first"))
    if tokens.k and tokens.alphabet == "dna" and not tokens.canonical and max(shares) < _NEARLY_ALL:
        return [
            "the k-mers were counted without -C, so a sequence shares none with its reverse "
            "complement; unless the strand matters, build again with -C"
        ]
    return []


def _assembly_cautions(comparison: Comparison, assembly: Assembly) -> Iterator[str]:
    k, distinct = assembly.contigs.k, comparison.figures["distinct_first"].estimate
    if (filled := filled_share(distinct, k)) > MOST_FILLED:
        enough = math.ceil(math.log(2 * distinct / _FILLED_AT_A_GOOD_K, 4))
        yield (
            f"k = {k} is too small: the reads hold {format_percent(filled)} of all {k}-mers, so an "
            "assembly's wrong k-mers are found in them by chance and its QV is too high; build the "
            f"reads again with -k {max(enough, 21)}"
        )
    elif assembly.why_no_completeness:
        yield (
            f"no completeness is given, since {assembly.why_no_completeness}. If you know the "
            "least count of a solid k-mer, name it with --solid-from. Where the reads are shallow "
            "they miss right k-mers too, and the QV is then too low"
        )
    if assembly.solid and assembly.depth.mixed:
        yield (
            f"{assembly.depth.why_not}; the completeness is a share of all their solid k-mers, so "
            "take a host or contaminant out of the reads first"
        )
    if peak := assembly.depth.peak:
        unread = assembly.kmers * math.exp(-peak)
        if unread > max(1, _MOST_UNREAD * assembly.absent.estimate):
            yield (
                f"at a k-mer depth of {peak:.1f}, the reads miss about {unread:,.0f} "
                "right k-mers of an assembly this size. They count as errors, so the QV is too low"
            )
