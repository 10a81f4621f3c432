"""Protocol sequences, as integers."""

from typing import TYPE_CHECKING

from crtpulse.sequences.crt import array_view, multirate_sequence, pulse_slots, sequence
from crtpulse.sequences.lazy import lazy_exports

if TYPE_CHECKING:
    from crtpulse.sequences.closed_forms import autocorrelation, cross_distribution
    from crtpulse.sequences.correlation import hamming_correlation, uniformity
    from crtpulse.sequences.families import Family, compare_families
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "closed_forms": ["autocorrelation", "cross_distribution"],
            "correlation": ["hamming_correlation", "uniformity"],
            "families": ["Family", "compare_families"],
        },
    )

__all__ = [
    "Family",
    "array_view",
    "autocorrelation",
    "compare_families",
    "cross_distribution",
    "hamming_correlation",
    "multirate_sequence",
    "pulse_slots",
    "sequence",
    "uniformity",
]
