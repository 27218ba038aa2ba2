"""Naming and checking the results that `deplete` takes as hosts, or as what to spare."""

import posixpath
import shlex
from collections.abc import Sequence

from sketchbound.errors import InputError
from sketchbound.files.urls import redact
from sketchbound.matching.counts import Reference
from sketchbound.matching.runs import RunRule
from sketchbound.settings.options import MatchOptions
from sketchbound.store.reader import ResultFiles

MEASURED_K = 31
"""The k at which the rule of `deplete` was measured."""
MOST_HOSTS = 64
"""The most hosts that one run can take, since each has one bit of a record's marks."""
_MOST_CHANCE_HITS = 0.01
_FILES_SHOWN = 4


def host_names(hosts: Sequence[ResultFiles]) -> list[str]:
    """Name each host by its folder, with as many of the folders above as tell the hosts apart."""
    paths = [redact(host.root.url).rstrip("/").split("/") for host in hosts]
    for depth in range(1, max(map(len, paths)) + 1):
        if len(set(names := [posixpath.join(*path[-depth:]) for path in paths])) == len(paths):
            return names
    raise InputError("a host is named twice; name each once")


def check_host(host: ResultFiles) -> list[str]:
    """Refuse a result that cannot serve as a host, and return the warnings about one that can."""
    _check_holds_genome(host, "a host", MEASURED_K)
    k = host.tokenizer.reach
    if host.counted.tokens / (4**k / 2) > _MOST_CHANCE_HITS and k < MEASURED_K:
        raise _unfit(host, "a host", f"has so many {k}-mers that any read shares some", MEASURED_K)
    if k == MEASURED_K:
        return []
    effect = (
        "more reads of related species go" if k < MEASURED_K else "more short or noisy reads stay"
    )
    return [
        f"{host.root} holds {k}-mers, and the rule was measured at k = {MEASURED_K}; expect that "
        f"{effect}, or build it again: {_command(host, MEASURED_K)}"
    ]


def check_spared(spared: ResultFiles, hosts: Sequence[ResultFiles]) -> None:
    """Refuse a result to spare that cannot be asked for the k-mers of every host."""
    k, seed = hosts[0].tokenizer.reach, hosts[0].manifest.hash.seed
    if any((host.tokenizer.reach, host.manifest.hash.seed) != (k, seed) for host in hosts):
        raise InputError("with --spare, all hosts need the same -k and --seed; build them alike")
    _check_holds_genome(spared, "--spare", k, seed)
    if (spared.tokenizer.reach, spared.manifest.hash.seed) != (k, seed):
        raise _unfit(spared, "--spare", "has another -k or --seed than the host", k, seed)


def _check_holds_genome(result: ResultFiles, role: str, k: int, seed: int = 0) -> None:
    """Refuse a result that may miss a genome's k-mers, or cannot tell which it has. `k` and `seed`
    are for the build that the error suggests."""
    tokens, counted = result.manifest.options.tokens, result.counted
    if not tokens.k:
        problem = f"holds text (its tokens are {result.tokenizer.noun}s)"
    elif tokens.alphabet != "dna":
        problem = "holds protein"
    elif not tokens.canonical:
        problem = "holds one strand only, and would miss half of the reads"
    elif counted.complete:
        return
    elif counted.facts.floor > 1:
        problem = f"has dropped the k-mers that occur fewer than {counted.facts.floor:,} times"
    elif not counted.facts.never_underestimates:
        problem = f"is the {counted.facts.name} sketch, which can miss k-mers"
    elif RunRule.of(Reference.of(counted), MatchOptions()).over:
        problem = "is too full to tell which k-mers it holds"
    else:
        return
    raise _unfit(result, role, problem, k, seed)


def _unfit(result: ResultFiles, role: str, problem: str, k: int, seed: int = 0) -> InputError:
    return InputError(
        f"{result.root}: {problem}, so it cannot serve as {role}; build one from the genome: "
        f"{_command(result, k, seed)}"
    )


def _command(result: ResultFiles, k: int, seed: int = 0) -> str:
    """Return a command that builds a suitable result, from this result's inputs if they were
    DNA."""
    tokens, inputs = result.manifest.options.tokens, result.inputs
    is_dna = tokens.k and tokens.alphabet == "dna"
    is_known = is_dna and 0 < len(inputs) <= _FILES_SHOWN and all(one.rereadable for one in inputs)
    files = shlex.join(file.name for file in inputs) if is_known else "GENOME.fa"
    flags = f"-k {k} -C" + (f" --seed {seed}" if seed else "")
    return f"sketchbound build {files} {flags} -o {shlex.quote(f'{result.root}-k{k}')}"
