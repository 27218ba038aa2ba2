"""The learned sketch's neural network, which predicts a level of frequency from a token's text.

Its inputs are the token's length and its first and last bytes, one-hot. The weights are rounded
to integers, so that every machine puts a token in the same bucket.
"""

import warnings

import numpy as np

from sketchbound.errors import InputError
from sketchbound.kernels.arrays import Bytes, Floats, Hashes, Ints, Strings
from sketchbound.kernels.hashing import Stream, derive
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import string_buffers

_EDGE_BYTES = 4
_CLASSES = 32
_SLOTS = 2 * _EDGE_BYTES + 1
_HIDDEN = 16
_SCALE = 1 << 10
_MAX_TRAINING_TOKENS = 5000
_LEVELS = 1 << 16


def require_training_library() -> None:
    try:
        import sklearn  # noqa: F401
    except ImportError as error:
        raise InputError(
            "--sketch learned needs scikit-learn; install sketchbound's [learned] extra"
        ) from error


def train(tokens: Strings, counts: Ints, seed: int) -> dict[str, Ints]:
    """Fit the network to the logarithm of `counts`, and return its weights and the range of its
    outputs for `tokens`."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    model = {
        "hidden_weights": np.zeros(_SLOTS * _CLASSES * _HIDDEN, np.int64),
        "hidden_biases": np.zeros(_HIDDEN, np.int64),
        "output_weights": np.zeros(_HIDDEN, np.int64),
        "output_range": np.zeros(2, np.int64),
    }
    tokens, counts = tokens[:_MAX_TRAINING_TOKENS], counts[:_MAX_TRAINING_TOKENS]
    if not counts.size:
        return model
    inputs = np.zeros((counts.size, _SLOTS * _CLASSES))
    _one_hot(*string_buffers(tokens), inputs)
    fitted = MLPRegressor(
        hidden_layer_sizes=(_HIDDEN,),
        solver="lbfgs",
        alpha=0.5,
        max_iter=100,
        random_state=int(derive(seed, Stream.LEARNING)) >> 32,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted.fit(inputs, np.log(counts))
    arrays = (fitted.coefs_[0], fitted.intercepts_[0], fitted.coefs_[1])
    for name, array in zip(model, arrays, strict=False):
        model[name] = np.rint(array * _SCALE).astype(np.int64).ravel()
    outputs = _outputs(model, tokens)
    model["output_range"] = np.array([outputs.min(), outputs.max()])
    return model


def levels(model: dict[str, Ints], tokens: Strings) -> Hashes:
    """Return each token's level, from 0 to 65,535. Levels are spread evenly over the range of the
    outputs in training."""
    low, high = model["output_range"].tolist()
    scaled = (np.clip(_outputs(model, tokens), low, high) - low) * _LEVELS // (high - low + 1)
    result: Hashes = scaled.astype(np.uint64)
    return result


def _outputs(model: dict[str, Ints], tokens: Strings) -> Ints:
    out = np.empty(len(tokens), np.int64)
    weights = model["hidden_weights"].reshape(-1, _HIDDEN)
    _forward(*string_buffers(tokens), weights, model["hidden_biases"], model["output_weights"], out)
    return out


@inline
def _input(data: Bytes, start: int, end: int, slot: int) -> int:
    """Return the index of the input that the token `data[start:end]` turns on, among the `_CLASSES`
    inputs of one slot. The last slot is for its length, and each other for one byte."""
    if slot == 2 * _EDGE_BYTES:
        return slot * _CLASSES + min(end - start, _CLASSES - 1)
    at = start + slot if slot < _EDGE_BYTES else end - 1 - (slot - _EDGE_BYTES)
    return slot * _CLASSES + (1 + data[at] % (_CLASSES - 1) if start <= at < end else 0)


@kernel
def _one_hot(data: Bytes, edges: Ints, out: Floats) -> None:
    """Set each token's inputs to 1 in its row of `out`. `edges` cuts `data` into the tokens."""
    for i in range(edges.size - 1):
        for slot in range(_SLOTS):
            out[i, _input(data, edges[i], edges[i + 1], slot)] = 1


@kernel
def _forward(data: Bytes, edges: Ints, weights: Ints, biases: Ints, last: Ints, out: Ints) -> None:
    """Fill `out` with the network's output for each token `data[edges[i] : edges[i + 1]]`.

    `weights` and `biases` are the hidden layer's, and `last` has the output's weights.
    """
    hidden = np.empty(_HIDDEN, np.int64)
    for i in range(out.size):
        for unit in range(_HIDDEN):
            hidden[unit] = biases[unit]
        for slot in range(_SLOTS):
            on = _input(data, edges[i], edges[i + 1], slot)
            for unit in range(_HIDDEN):
                hidden[unit] += weights[on, unit]
        total = 0
        for unit in range(_HIDDEN):
            total += max(hidden[unit], 0) * last[unit]
        out[i] = total
