"""Sizes at which a Fourier transform is quick, without the time that importing SciPy's takes."""


def fast_size(least: int, factors: tuple[int, ...]) -> int:
    """Return the smallest size from ``least`` on that is one of ``factors`` times a power of two."""
    return min(factor << ((least - 1) // factor).bit_length() for factor in factors)
