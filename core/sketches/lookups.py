"""Lookups that bring the questions to the stripe. A question is a token's locator.

Questions are grouped by slice, so that each slice is read once and inside the cache. Then one
stripe after another answers its questions, and only the stripes that have any are loaded.
"""

from collections.abc import Callable

import numpy as np

from sketchbound.kernels.arrays import Array, Buffer, Hashes, Ints, Workspace
from sketchbound.kernels.intrinsics import prefetch
from sketchbound.kernels.jit import kernel
from sketchbound.sketches.layout import Layout, slice_at
from sketchbound.sketches.loaded_stripes import LoadedStripes

StripeReader = Callable[[int, Array, Hashes, Ints], None]
"""A function that answers one stripe's questions. It takes the stripe's number, its content, the
grouped locators, and the index at which each of the stripe's slices starts in them, with one last
end. It overwrites the stripe's locators with their answers."""
_AHEAD = 16
_QUESTIONS = Buffer(np.uint64)
_ANSWERS = Buffer(np.int64)


def look_up(
    layout: Layout,
    stripes: LoadedStripes,
    read_stripe: StripeReader,
    locators: Hashes,
    space: Workspace | None,
) -> Ints:
    """Return the answer that `read_stripe` gives for each locator, in the locators' order.

    With `space`, the answers are valid until it is next used for a lookup.
    """
    space = space or Workspace()
    grouped = space.get(_QUESTIONS, locators.size)
    answers = space.get(_ANSWERS, locators.size)
    edges, step = _group(locators, layout.slices, grouped), layout.slices_per_stripe

    def ask(stripe: int, content: Array) -> None:
        read_stripe(stripe, content, grouped, edges[stripe * step : (stripe + 1) * step + 1])

    stripes.visit(np.flatnonzero(np.diff(edges[::step])).tolist(), ask)
    _ungroup(locators, edges, grouped.view(np.int64), answers)
    return answers


@kernel
def _group(locators: Hashes, slices: int, grouped: Hashes) -> Ints:
    """Fill `grouped` with the locators in order of slice. Return the index at which each slice's
    locators start, and one last end."""
    edges = np.zeros(slices + 1, np.int64)
    for i in range(locators.size):
        edges[slice_at(locators[i], slices) + np.uint64(1)] += 1
    edges = np.cumsum(edges)
    nexts = edges.astype(np.uint64)
    for i in range(locators.size):
        locator = locators[i]
        own = slice_at(locator, slices)
        at = nexts[own]
        nexts[own], grouped[at] = at + np.uint64(1), locator
        prefetch(grouped, at + np.uint64(_AHEAD))
    return edges


@kernel
def _ungroup(locators: Hashes, edges: Ints, grouped: Ints, answers: Ints) -> None:
    """Fill `answers` from `grouped`, putting back the order that `_group` found the locators in."""
    nexts = edges.astype(np.uint64)
    for i in range(locators.size):
        own = slice_at(locators[i], edges.size - 1)
        at = nexts[own]
        nexts[own], answers[i] = at + np.uint64(1), grouped[at]
        prefetch(grouped, at + np.uint64(_AHEAD))
