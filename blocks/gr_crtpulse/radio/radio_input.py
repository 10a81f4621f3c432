"""A radio as a live input."""

from crtpulse.io.live.live_input import LiveInput
from crtpulse.io.live.tuning import Tuning
from crtpulse.marks import Chunk
from gr_crtpulse.radio.address import RadioAddress
from gr_crtpulse.radio.process import RadioProcess


class RadioInput(LiveInput):
    """Opens and tunes a radio, and gives complex64 samples with its overflows marked."""

    def __init__(self, address: RadioAddress, tuning: Tuning, *, host_utc: bool = True) -> None:
        self._radio = RadioProcess("listen", address, tuning, host_utc)
        super().__init__(address.name, self._radio.tuning.sample_rate, self._radio.tuning)

    def close(self) -> None:
        """Shut the radio down."""
        self._radio.close()

    def _start(self) -> None:
        self._radio.send(None)

    def _read(self) -> list[Chunk]:
        return self._radio.receive() or []
