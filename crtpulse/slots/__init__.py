"""The paper's channel, one slot at a time."""

from typing import TYPE_CHECKING

from crtpulse.sequences.lazy import lazy_exports
from crtpulse.slots.algorithm1 import Algorithm1, Transition

if TYPE_CHECKING:
    from crtpulse.slots.link import ChannelOutput, Delivery, Link, Transmission
    from crtpulse.slots.multichannel import Pair, measure_multichannel
    from crtpulse.slots.multirate import Multirate, Share, measure_multirate
    from crtpulse.slots.throughput import Throughput, measure_throughput
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "link": ["ChannelOutput", "Delivery", "Link", "Transmission"],
            "multichannel": ["Pair", "measure_multichannel"],
            "multirate": ["Multirate", "Share", "measure_multirate"],
            "throughput": ["Throughput", "measure_throughput"],
        },
    )

__all__ = [
    "Algorithm1",
    "ChannelOutput",
    "Delivery",
    "Link",
    "Multirate",
    "Pair",
    "Share",
    "Throughput",
    "Transition",
    "Transmission",
    "measure_multichannel",
    "measure_multirate",
    "measure_throughput",
]
