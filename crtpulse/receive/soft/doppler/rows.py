"""A dwell's samples as a row for each pulse."""

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.compiled import kernel


@kernel
def free_rows(
    signal: Complexes, directs: Integers, starts: Integers, own: Integers
) -> tuple[Complexes, Floats]:
    """Return the stretches from ``starts`` on, with 0 where they are hidden; and 1 where they are not.

    Args:
        directs: For each sample, how many direct pulses cover it.
        own: For each column, how many of those are the row's own.
    """
    rows, free = (
        np.empty((len(starts), len(own)), np.complex64),
        np.empty((len(starts), len(own)), np.float32),
    )
    for n in range(len(starts)):
        samples, counts, row, is_free = signal[starts[n] :], directs[starts[n] :], rows[n], free[n]
        for k in range(len(own)):
            is_free[k] = share = np.float32(counts[k] == own[k])
            row[k] = complex(samples[k].real * share, samples[k].imag * share)
    return rows, free


@kernel
def add_rows(signal: Complexes, starts: Integers, weights: Complexes, shapes: Complexes) -> None:
    """Add ``weights @ shapes`` to the stretches from ``starts`` on. There is an even number of shapes."""
    for n in range(len(starts)):
        row = signal[starts[n] : starts[n] + shapes.shape[1]]
        for term in range(0, len(shapes), 2):  # two at a time, which halves the passes over the row
            one, other, first, second = weights[n, term], weights[n, term + 1], shapes[term], shapes[term + 1]
            for k in range(len(row)):
                row[k] += one * first[k] + other * second[k]


def compile_now() -> None:
    """Compile the kernels, before a live input waits for them."""
    signal, counts, starts = np.zeros(0, np.complex64), np.zeros(0, np.int8), np.zeros(0, np.int64)
    rows = free_rows(signal, counts, starts, counts)[0]
    add_rows(signal, starts, rows, rows)
