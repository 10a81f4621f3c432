"""The arrays that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtpulse.errors import InputError

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

#: Complex or real samples of shape (n,), or a radio's own int16, int8 or uint8 I/Q pairs of shape (n, 2).
Samples = NDArray[Any]

#: For each kind of I/Q pair, the value that means zero and the distance from it to full scale.
PAIR_SCALES: dict[np.dtype[Any], tuple[float, float]] = {
    np.dtype(np.int16): (0.0, 32768.0),
    np.dtype(np.int8): (0.0, 128.0),
    np.dtype(np.uint8): (127.5, 128.0),
}


def check_samples(samples: Samples) -> Samples:
    """Return ``samples`` as an array, or say what shapes and types samples may have."""
    array = np.asarray(samples)
    is_pairs = array.shape[1:] == (2,) and array.dtype in PAIR_SCALES
    if not is_pairs and not (array.ndim == 1 and array.dtype.kind in "fci"):
        raise InputError(
            f"samples of shape {array.shape} and type {array.dtype} cannot be read; give complex or real "
            "numbers of shape (n,), or int16, int8 or uint8 I/Q pairs of shape (n, 2)"
        )
    return array


def to_float(samples: Samples) -> Samples:
    """Return samples as complex64, or as float32 if they are real. Full scale is 1."""
    samples = check_samples(samples)
    if samples.ndim == 1 and samples.dtype.kind == "i" and samples.itemsize <= 4:  # wider is no converter's
        return samples.astype(np.float32) * np.float32(2.0 ** (1 - 8 * samples.itemsize))
    if samples.ndim == 1:
        return samples.astype(np.complex64 if samples.dtype.kind == "c" else np.float32, copy=False)
    zero, full_scale = PAIR_SCALES[samples.dtype]
    pairs = (samples.astype(np.float32, order="C") - np.float32(zero)) / np.float32(full_scale)
    return pairs.view(np.complex64)[:, 0]
