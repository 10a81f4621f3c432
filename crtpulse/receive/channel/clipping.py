"""How many samples are at the converter's limit, which need not be the limit of their format."""

import numpy as np

from crtpulse.arrays import Floats, Samples
from crtpulse.receive.compiled import inlined, kernel

# Drivers scale a converter's limit to within this of 1.
_SLACK = 0.01
# A lone sample may fall on such a limit by chance.
_LEAST_AT_A_NARROW_LIMIT = 2


@kernel
def note_peaks(
    values: Samples, zero: float, full_scale: float, places: tuple[int, int, int, int], peaks: Floats
) -> None:
    """Note the larger of I and Q in the first sample of some groups, with a row of ``peaks`` for each frame.

    Args:
        places: The number of the first group in ``values``, the groups in a frame, the samples in a group,
            and the groups from one that is noted to the next.
    """
    first, frame, group, stride = places
    end = first + len(values) // (2 * group)
    for row in range(first // frame, -(-end // frame)):
        begin = row * frame
        for column in range(-(min(begin - first, 0) // stride), -(-min(end - begin, frame) // stride)):
            n = 2 * group * (begin + column * stride - first)
            peaks[row, column] = max(abs(values[n] - zero), abs(values[n + 1] - zero)) / full_scale


@kernel
def clipped_shares(peaks: Floats) -> Floats:
    """Return the share of each row's samples that are clipped."""
    return np.array([_clipped_share(peaks[row]) for row in range(len(peaks))])


@inlined
def _clipped_share(peaks: Floats) -> float:
    """Return the share of samples that are clipped, given the larger of I and Q in each. Full scale is 1.

    A converter of 8 to 15 bits may sit in the low bits of 16, and floats may hold its bare counts. Its
    samples then stop at exactly 2^k - 1 or 2^k counts. One in the high bits passes those too, but has no
    odd counts.
    """
    highest = np.float32(0)
    for peak in peaks:
        highest = max(highest, peak)
    if 1 - _SLACK <= highest <= 1 + _SLACK:
        return _count_from(peaks, 1 - _SLACK) / len(peaks)
    count = np.float32(1.0 if highest > 1 else 2.0**-15)
    for bits in range(7, 16):
        if highest == (2**bits - 1) * count or highest == 2**bits * count:
            clipped, in_the_low_bits = _count_from(peaks, (2**bits - 1) * count), False
            for peak in peaks:
                in_the_low_bits |= peak / count % 2 == 1
            return clipped / len(peaks) if in_the_low_bits and clipped >= _LEAST_AT_A_NARROW_LIMIT else 0.0
    return 0.0


@inlined
def _count_from(peaks: Floats, limit: float) -> int:
    count = 0
    for peak in peaks:
        count += peak >= limit
    return count
