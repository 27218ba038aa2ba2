"""What two results must agree in, for a token to have the same hash and meaning in both."""

import hashlib
from typing import Any

from sketchbound.display.text import plural
from sketchbound.settings.options import READING, declared, flag_for
from sketchbound.store.reader import ResultFiles


def _defining(stored: ResultFiles) -> dict[str, Any]:
    """Return the settings that define a result's tokens, by the names that messages give them."""
    manifest, words = stored.manifest, stored.tokenizer.words
    tokens = manifest.options.tokens
    found = {
        flag_for(name): getattr(tokens, name) for name in declared(tokens) if name not in READING
    }
    if not tokens.ngram:
        del found["--token-rules"]
    if tokens.lines:
        found["each string"] = "kept as it stands" if tokens.verbatim else "trimmed (lines=True)"
    if words is not None:
        digest = hashlib.sha256("\n".join(sorted(set(words))).encode()).hexdigest()
        found["--dictionary"] = f"{plural(len(set(words)), 'word')} (SHA-256 {digest[:12]})"
    return found | {
        "--seed": manifest.hash.seed,
        "--sketch": manifest.options.sketch.sketch,
        "hash": manifest.hash.name,
    }


def _shown(value: Any) -> str:
    return "not given" if value is None or value is False else "given" if value is True else value


def first_difference(first: ResultFiles, second: ResultFiles) -> str | None:
    """Describe the first defining setting in which two results differ, or return None."""
    wanted = _defining(first)
    for name, value in _defining(second).items():
        if value != wanted.get(name):
            return (
                f"{name} is {_shown(wanted.get(name))} in {first.root} and "
                f"{_shown(value)} in {second.root}"
            )
    return None
