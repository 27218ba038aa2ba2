"""How long the warm-up is, and what each of its occurrences is for."""

import enum

import numpy as np

from sketchbound.kernels.arrays import Array, Hashes
from sketchbound.settings.options import MAX_SAMPLE, SketchOptions

DEFAULT_WARMUP = 100_000
_DRAWS_PER_DISTINCT = 50


class Role(enum.IntEnum):
    """What an occurrence in the warm-up is used for."""

    FIRST = 0
    """The first of two warm-ups, which sets the length of the second or trains the sketch."""
    CALIBRATION = 1
    HELD_OUT = 2
    """A fresh draw for `evaluate`, which is neither sketched nor used to calibrate."""


def most_needed(options: SketchOptions) -> int:
    """How many occurrences pass 1 must keep."""
    if options.warmup is not None:
        return options.warmup
    if options.warmup_distinct is None:
        return DEFAULT_WARMUP
    return min(MAX_SAMPLE, max(2 * DEFAULT_WARMUP, _DRAWS_PER_DISTINCT * options.warmup_distinct))


def assign_roles(
    draws: Hashes, tokens: int, options: SketchOptions, trains: bool
) -> tuple[Array, list[str]]:
    """Choose the warm-up, which is a prefix of `draws`. Return the role of each of its occurrences,
    and any warnings."""
    by_default = options.warmup is None and options.warmup_distinct is None
    room = min(draws.size, tokens // (10 if by_default else 2))
    notes = []
    if options.warmup_distinct is None:
        size, first = room, room // 2 if trains else 0
        if not by_default and room < most_needed(options):
            notes.append(f"the --warmup sample was cut to {room:,} tokens, half of the corpus")
    else:
        steps = 2 if options.warmup_rule == "two-step" else 1
        arrivals = np.sort(np.unique(draws[: room // steps], return_index=True)[1])
        if arrivals.size >= options.warmup_distinct:
            step = int(arrivals[options.warmup_distinct - 1]) + 1
        else:
            step = room // steps
            notes.append(
                f"the sample stopped at {step:,} tokens with {arrivals.size:,} distinct, short of "
                f"--warmup-distinct; it is capped by --warmup and by half of the corpus"
            )
        size, first = steps * step, (steps - 1) * step
        if steps == 1:
            notes.append("the one-step --warmup-rule is a heuristic: its confidence is not proved")
    roles = np.full(size, Role.CALIBRATION, np.int8)
    roles[:first] = Role.FIRST
    roles[size - int((size - first) * options.holdout) :] = Role.HELD_OUT
    return roles, notes
