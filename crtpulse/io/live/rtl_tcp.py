"""An RTL-SDR behind an rtl_tcp server. This needs no GNU Radio."""

import socket
import struct
from collections.abc import Iterable
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np

from crtpulse.errors import InputError, LinkError
from crtpulse.io.live.live_input import POLL_S, STALL_S, Opened, ThreadedInput
from crtpulse.io.live.pace import Pace
from crtpulse.io.live.tuning import Tuning
from crtpulse.marks import Chunk
from crtpulse.units import format_quantity

DEFAULT_PORT = 1234

_MAGIC = b"RTL0"
_HEADER_BYTES = 12
_READ_BYTES = 1 << 20
_MIDDLE_GAIN_DB = 25.0
_FREQUENCY, _SAMPLE_RATE, _MANUAL_GAIN, _GAIN, _PPM, _AGC = 1, 2, 3, 4, 5, 8

# The server ignores a setting that its dongle cannot take, and does not say so.
_RATES = (225_001, 300_000), (900_001, 3_200_000)
_GAINS_DB = -10, 50
#: Up to here a server may sample directly or convert upwards, whatever its tuner.
_DIRECT_HZ = 0, 28.8e6
#: Each tuner's bands, by its number in the greeting.
_TUNERS = {
    1: ("an E4000", [(52e6, 2.2e9)]),
    2: ("an FC0012", [(22e6, 948.6e6)]),
    3: ("an FC0013", [(22e6, 1.1e9)]),
    4: ("an FC2580", [(146e6, 308e6), (438e6, 924e6)]),
    5: ("an R820T", [(24e6, 1.766e9)]),
    6: ("an R828D", [(24e6, 1.766e9)]),
}
_UNKNOWN_TUNER = "an RTL-SDR", [(22e6, 2.2e9)]
#: Servers for other radios greet us as these dongles. This at the end of the address lifts their limits.
_ANY_TUNER = "?tuner=any"


class RtlTcpInput(ThreadedInput):
    """Connects to ``rtl_tcp://HOST[:PORT]``, tunes it, and gives uint8 I/Q pairs."""

    stall_cure = "check the dongle and the network, and that the server has no other client"

    def __init__(
        self,
        url: str,
        tuning: Tuning,
        *,
        host_utc: bool = True,
        stall_s: float = STALL_S,
    ) -> None:
        address = _address(url)
        gain_db = _MIDDLE_GAIN_DB if tuning.gain_db is None else tuning.gain_db
        tuning = replace(tuning, sample_rate=round(tuning.sample_rate), gain_db=gain_db)
        commands = _commands(tuning)
        super().__init__(url, Opened(tuning.sample_rate, tuning), host_utc=host_utc)
        self._odd_byte = b""
        self._pace = Pace(tuning.sample_rate) if tuning.any_rate else None  # a rate that was given is obeyed
        try:
            self._socket = socket.create_connection(address, timeout=stall_s)
        except OSError as error:
            raise LinkError(
                f"cannot reach {url}: {error.strerror or error}; start 'rtl_tcp -a ADDRESS -p PORT' there, "
                "and check the address"
            ) from None
        try:
            self._greet(commands, None if url.endswith(_ANY_TUNER) else tuning)
        except BaseException:
            self._socket.close()
            raise

    def _greet(self, commands: bytes, checked: Tuning | None) -> None:
        """Send the commands, unless the server's tuner cannot take the ``checked`` settings."""
        header = b""
        try:
            while len(header) < _HEADER_BYTES and (more := self._socket.recv(_HEADER_BYTES - len(header))):
                header += more
            if len(header) < _HEADER_BYTES or not header.startswith(_MAGIC):
                raise LinkError(f"{self.name} does not answer as an rtl_tcp server does; check the port")
            if checked:
                _check(checked, int.from_bytes(header[4:8], "big"))
            self._socket.sendall(commands)
        except OSError as error:
            raise LinkError(
                f"{self.name} did not greet us: {error.strerror or error}; check the port, and that the "
                "server has no other client"
            ) from None
        self._socket.settimeout(POLL_S)

    def _receive(self) -> Iterable[Chunk]:
        try:
            data = self._socket.recv(_READ_BYTES)
        except OSError as error:
            if isinstance(error, TimeoutError) and error.errno is None:
                return []
            raise LinkError(f"lost {self.name}: {error.strerror}; {self.stall_cure}") from None
        if not data:
            raise LinkError(f"{self.name} closed the connection; check the dongle and restart the server")
        data = self._odd_byte + data
        even = len(data) & ~1
        self._odd_byte = data[even:]
        samples = np.frombuffer(data, np.uint8, even).reshape(-1, 2)
        if self._pace and (fault := self._pace.count(samples)):
            raise LinkError(
                f"{self.name}: {fault}, so times would be wrong; give one, like `sample_rate=1e6`"
            )
        return [samples] if even else []

    def _disconnect(self) -> None:
        self._socket.close()


def _address(url: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{url.partition(':')[2].removeprefix('//')}")
        host = parts.hostname or "127.0.0.1"
        host.encode("idna")
        return host, DEFAULT_PORT if parts.port is None else parts.port
    except ValueError:
        raise InputError(f"cannot read {url!r}; write it like rtl_tcp://127.0.0.1:1234") from None


def _check(tuning: Tuning, tuner: int) -> None:
    name, bands = _TUNERS.get(tuner, _UNKNOWN_TUNER)
    for flag, value, unit, spans in (
        ("`sample_rate`", tuning.sample_rate, "S/s", _RATES),
        ("`frequency_hz`", tuning.frequency_hz, "Hz", bands),
        ("`gain_db`", tuning.gain_db or 0, "dB", [_GAINS_DB]),
    ):
        if not any(low <= value <= high for low, high in [*spans, *[_DIRECT_HZ] * (unit == "Hz")]):
            choices = " or ".join(" to ".join(format_quantity(end, unit) for end in span) for span in spans)
            raise InputError(
                f"{name} cannot take {flag} {format_quantity(value, unit)}; choose {choices}, or if the "
                f"server is another radio's, end its address in {_ANY_TUNER}"
            )


def _commands(tuning: Tuning) -> bytes:
    if tuning.antenna:
        raise InputError("an rtl_tcp server has one antenna; leave out `antenna`")
    settings = [
        ("`sample_rate`", _SAMPLE_RATE, "I", tuning.sample_rate),
        ("`ppm`", _PPM, "i", tuning.ppm),
        ("`frequency_hz`", _FREQUENCY, "I", tuning.frequency_hz),
        # Automatic gain would follow the pulses.
        ("", _AGC, "I", 0),
        ("", _MANUAL_GAIN, "I", 1),
        ("`gain_db`", _GAIN, "i", 10 * (tuning.gain_db or 0)),
    ]
    commands = b""
    for flag, code, layout, value in settings:
        if value is None:  # the server keeps its own, as from its -P
            continue
        try:
            commands += struct.pack(f">B{layout}", code, round(value))
        except (struct.error, OverflowError):
            raise InputError(f"{flag} is beyond what rtl_tcp can ask for; check its unit") from None
    return commands
