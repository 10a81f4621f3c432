"""What is special to each driver. A driver that is not listed gets the defaults."""

from dataclasses import dataclass
from typing import NamedTuple


class Stage(NamedTuple):
    """An element of gain, by the driver's name for it."""

    name: str
    step_db: int
    most_db: int


@dataclass(frozen=True)
class Driver:
    """How one driver departs from what its interface promises.

    Attributes:
        receive_stages: The gain is shared among these, where the driver's own sharing will not do.
        transmit_stages: The same for transmitting.
        amplifier: A stage that stays off until the others are at their most. It overloads a receiver, and
            a strong signal can destroy it.
        amplified_at_db: An overall gain that turns the amplifier on. Until it streams, SoapyHackRF 0.3.3
            switches the amplifier by the overall gain alone.
        write_samples: Writes are multiples of this. One that spans two buffers and times out sends some
            samples twice.
        gain_is_reduction: In the driver, a larger number is quieter.
        needs_bandwidth: Its analogue filter does not follow the sample rate by itself.
        whole_ppm: It would cut the fraction off a correction, and not round it.
        marks_overflow: It reports all the samples that it drops.
        queued_samples: How many samples may wait in it to be sent, which a stop discards. None: a second's.
        first_samples: How many it asks for at once as it starts. It fills what is not ready with silence.
    """

    receive_stages: tuple[Stage, ...] = ()
    transmit_stages: tuple[Stage, ...] = ()
    amplifier: Stage | None = None
    amplified_at_db: float = 0.0
    gain_is_reduction: bool = False
    needs_bandwidth: bool = False
    whole_ppm: bool = False
    marks_overflow: bool = False
    queued_samples: int | None = None
    first_samples: int = 0
    write_samples: int = 1

    def share(self, gain_db: float, *, transmit: bool) -> dict[str, float]:
        """Return the gain of each stage, about evenly shared. It is empty if that is left to the driver."""
        stages = self.transmit_stages if transmit else self.receive_stages
        shares: dict[str, float] = {}
        if self.amplifier:
            needed = gain_db > sum(stage.most_db for stage in stages)
            shares[self.amplifier.name] = self.amplifier.most_db * needed
        for done, stage in enumerate(stages):
            even_db = (gain_db - sum(shares.values())) / (len(stages) - done)
            shares[stage.name] = min(even_db // stage.step_db * stage.step_db, stage.most_db)
        return shares


#: By SoapySDR's name for each.
DRIVERS = {
    "rtlsdr": Driver(whole_ppm=True, marks_overflow=True),
    "hackrf": Driver(
        receive_stages=(Stage("LNA", 8, 40), Stage("VGA", 2, 62)),
        transmit_stages=(Stage("VGA", 1, 47),),
        amplifier=Stage("AMP", 14, 14),
        amplified_at_db=52,
        marks_overflow=True,
        # Buffers: in the driver, in libhackrf, and one part full at each end.
        queued_samples=(15 + 4 + 2) << 17,
        first_samples=4 << 17,
        write_samples=1 << 17,
    ),
    # LimeSuite's queue, and the transfers that are in flight.
    "lime": Driver(needs_bandwidth=True, queued_samples=(4 + 1) << 20),
    "plutosdr": Driver(needs_bandwidth=True),
    # Both mark their own overflows, but not the samples that libairspy drops.
    "airspy": Driver(receive_stages=(Stage("LNA", 1, 15), Stage("MIX", 1, 15), Stage("VGA", 1, 15))),
    "airspyhf": Driver(),
    "bladerf": Driver(needs_bandwidth=True, marks_overflow=True),
    "sdrplay": Driver(gain_is_reduction=True, marks_overflow=True),
    "uhd": Driver(marks_overflow=True),
}

#: Other names that people use.
ALIASES = {"pluto": "plutosdr"}
