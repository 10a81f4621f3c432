"""White noise in each format of samples."""

import numpy as np


def noise(count, dtype=np.complex64, seed=0):
    values = np.random.default_rng(seed).normal(0, 0.2, (count, 2))
    if dtype == np.complex64:
        return values.astype(np.float32).view(dtype)[:, 0]
    scale, zero = {np.int16: (32768, 0), np.int8: (128, 0), np.uint8: (128, 127.5)}[dtype]
    return np.rint(np.clip(values, -0.98, 0.98) * scale + zero).astype(dtype)
