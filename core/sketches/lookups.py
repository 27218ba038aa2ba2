"""The one way to look into a table: bring the questions to the stripe.

Questions are grouped by slice, so that each slice is read once and inside the cache. Then one
stripe after another answers its own, and only those with a question are loaded.
"""

from collections.abc import Callable

import numpy as np

from sketchbound.kernels.arrays import Array, Buffer, Hashes, Ints, Workspace
from sketchbound.kernels.intrinsics import prefetch
from sketchbound.kernels.jit import kernel
from sketchbound.sketches.layout import Layout, slice_at
from sketchbound.sketches.loaded_stripes import LoadedStripes

Probe = Callable[[int, Array, Hashes, Ints], None]
"""Given a stripe's number and content, it replaces some places by their answers. The last argument
has where the places of each of the stripe's slices start, and one last end."""
_AHEAD = 16
_QUESTIONS = Buffer(np.uint64)
_ANSWERS = Buffer(np.int64)


def look_up(
    layout: Layout, stripes: LoadedStripes, probe: Probe, locators: Hashes, space: Workspace | None
) -> Ints:
    """With `space`, the answers are valid until that is next used for a lookup."""
    space = space or Workspace()
    grouped = space.get(_QUESTIONS, locators.size)
    answers = space.get(_ANSWERS, locators.size)
    edges, step = _group(locators, layout.slices, grouped), layout.slices_per_stripe

    def ask(stripe: int, content: Array) -> None:
        probe(stripe, content, grouped, edges[stripe * step : (stripe + 1) * step + 1])

    stripes.visit(np.flatnonzero(np.diff(edges[::step])).tolist(), ask)
    _ungroup(locators, edges, grouped.view(np.int64), answers)
    return answers


@kernel
def _group(locators: Hashes, slices: int, grouped: Hashes) -> Ints:
    """Returns where each slice's start, and one last end."""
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
    nexts = edges.astype(np.uint64)
    for i in range(locators.size):
        own = slice_at(locators[i], edges.size - 1)
        at = nexts[own]
        nexts[own], answers[i] = at + np.uint64(1), grouped[at]
        prefetch(grouped, at + np.uint64(_AHEAD))
