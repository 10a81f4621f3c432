"""Which radio, as people write it."""

import re
from dataclasses import dataclass

from crtpulse.errors import InputError
from gr_crtpulse.radio.drivers import ALIASES, DRIVERS, Driver

#: The module that a ``DriverProcess`` runs. It is named, not imported, so only that process loads GNU Radio.
RADIO_JOBS = "gr_crtpulse.radio.flowgraphs"
EXAMPLES = "rtlsdr, hackrf, lime, pluto, soapy:driver=NAME or uhd:type=b200"

#: With only a serial number or a name, UHD would broadcast on every network.
_UHD_IDENTIFIERS = {"type", "addr", "resource"}


@dataclass(frozen=True)
class RadioAddress:
    """A radio's name as typed, the GNU Radio module that drives it, and that module's device arguments."""

    name: str
    module: str
    arguments: str

    @property
    def driver(self) -> Driver:
        """What is special to its driver."""
        named = re.findall(r"\bdriver=([^,]+)", self.arguments) if self.module == "soapy" else ["uhd"]
        return DRIVERS.get(named[-1].strip(), Driver())

    @classmethod
    def parse(cls, text: str) -> "RadioAddress | None":
        """Read ``NAME[:KEY=VALUE,...]``, or return None if it is not meant for a radio.

        Given no driver or identifier, both modules would probe every bus and network, so that is refused.
        """
        kind, _, rest = text.partition(":")
        kind = ALIASES.get(kind.lower(), kind.lower())
        if kind.startswith("driver="):
            kind, rest = "soapy", text
        if kind not in ("soapy", *DRIVERS):
            return None
        pairs = [pair.strip() for pair in rest.split(",") if pair.strip()]
        if not text.isprintable() or not all(re.fullmatch(r"[\w.:-]+=.+", pair) for pair in pairs):
            raise InputError(f"cannot read the radio {text!r}; after the colon write KEY=VALUE,KEY=VALUE")
        keys = {pair.partition("=")[0] for pair in pairs}
        if kind == "uhd":
            if not {key.rstrip("0123456789") for key in keys} & _UHD_IDENTIFIERS:
                raise InputError(
                    "give a USRP's type or address, like uhd:type=b200,serial=31A9C2F or uhd:addr=ADDRESS"
                )
            return cls(text, "uhd", ",".join(pairs))
        if kind in DRIVERS:
            pairs.insert(0, f"driver={kind}")
        elif "driver" not in keys:
            raise InputError("name the driver, like soapy:driver=rtlsdr; 'SoapySDRUtil --info' lists them")
        return cls(text, "soapy", ",".join(pairs))
