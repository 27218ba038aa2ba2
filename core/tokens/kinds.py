"""The table of token kinds."""

from sketchbound.errors import InputError
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kmers import KmerTokenizer
from sketchbound.tokens.lines import LineTokenizer
from sketchbound.tokens.ngrams import NgramTokenizer
from sketchbound.tokens.tokenizer import Tokenizer
from sketchbound.tokens.verbatim import VerbatimTokenizer

# Each tokeniser under the option that selects it. The first option that is set decides.
_TOKENIZERS: dict[str, type[Tokenizer]] = {
    "k": KmerTokenizer,
    "ngram": NgramTokenizer,
    "verbatim": VerbatimTokenizer,
    "lines": LineTokenizer,
}


def make_tokenizer(
    options: TokenOptions, seed: int, words: tuple[str, ...] | None = None
) -> Tokenizer:
    """Return the tokeniser that `options` select. `words` are the lines of the file that
    `options.dictionary` names."""
    for option, tokenizer in _TOKENIZERS.items():
        if getattr(options, option):
            return tokenizer(options, seed, words)
    raise InputError("say what a token is, with one of k, ngram and lines")
