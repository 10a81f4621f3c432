"""The filter through which a pulse is measured."""

from typing import NamedTuple


class Filter(NamedTuple):
    """A window that is mixed down by ``carrier``, summed in ``pieces``, and squared.

    One piece is the matched filter of a pulse of unknown phase. More pieces make an energy detector, which
    hears a wider band and lets in its noise.

    Attributes:
        width: The window's length, in fine samples.
        carrier: From the plan's offset, in cycles a fine sample.
        pieces: As in ``Grid``.
    """

    width: float
    carrier: float
    pieces: int
