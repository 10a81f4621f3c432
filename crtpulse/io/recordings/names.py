"""What recorders put in a file's name: the sample format, the rate, the frequency and the time."""

import re
from contextlib import suppress
from decimal import Decimal
from pathlib import PurePath

from crtpulse.errors import InputError
from crtpulse.io.recordings.datatype import Datatype
from crtpulse.io.recordings.facts import Facts
from crtpulse.units import format_quantity
from crtpulse.utc import parse_utc

_ORIGIN = "the name"

#: Endings that are not themselves the name of a datatype. URH counts the bits of I and Q together.
_ENDINGS = {
    ".data": "cu8",
    ".c8": "ci8",
    ".c16": "ci16",
    ".cfile": "cf32",
    ".complex": "cf32",
    ".complex16u": "cu8",
    ".complex16s": "ci8",
    ".complex32u": "cu16",
    ".complex32s": "ci16",
}
_DATATYPE_WORD = re.compile(r"(?<![a-z0-9])(c[usi](?:8|16|32)|cf32|cf64|sc8|sc16|fc32)(_[lb]e)?(?![a-z0-9])")

#: Recorders whose names give numbers by their place. Those with no datatype show it by the ending.
_SCHEMES = (
    (re.compile(r"\d{8}_\d{6}_(?P<frequency>\d+)_(?P<rate>\d+)_fc(?![a-z0-9])"), "cf32"),  # gqrx
    (re.compile(r"sigdigger_(?:\d{8}_\d{6}z_)?(?P<rate>\d+)_(?P<frequency>\d+)_float32_iq"), "cf32"),
    (re.compile(r"-f(?P<frequency>[\d.]+e\+\d\d)-s(?P<rate>[\d.]+e\+\d\d)"), None),  # osmocom_fft
)
#: URH writes the decimal point as an underscore, and the frequency before the rate.
_URH = re.compile(r"(?<=-)\d+(?:_\d+)?[kmg]?hz-\d+(?:_\d+)?[kmg]?sps(?:-\d+(?:_\d+)?[kmg]?hz)?")
_SATDUMP = re.compile(r"\d+sps_\d+hz")
_SATDUMP_ENDINGS = (".s8", ".u8", ".s16", ".s32", ".f32")
_KIWI = re.compile(r"\d{8}t\d{6}z_(\d{1,10})_.*\.wav")
_QUANTITY = re.compile(
    r"(?<![a-z0-9])(?:(?P<role>sr|fs|s|rate|samp_?rate|fc|cf|f|freq|bw)[=_-]?)??"
    r"(?P<number>\d+(?:[.,]\d+)?(?:e\+?\d\d?)?)"
    r"(?:(?P<infix>[kmg])(?P<decimals>\d+)| ?(?P<prefix>[kmg]))?"
    r" ?(?P<unit>hz|sps|s_s|(?<=[km])s)?(?![a-z0-9])"
)
_RATE_ROLES = ("sr", "fs", "rate", "samprate", "samp_rate")
#: Times in UTC: marked by a Z, gqrx's, and SDRangel's with its milliseconds.
_UTC = (
    re.compile(
        r"(?<!\d)(\d{4})-?(\d\d)-?(\d\d)[t_](\d\d)[-_:]?(\d\d)[-_:]?(\d\d)(?:z|(?=_\d+_\d+_fc(?![a-z0-9])))"
    ),
    re.compile(r"(?<!\d)(\d{4})-(\d\d)-(\d\d)t(\d\d)_(\d\d)_(\d\d_\d{3})\.(?:wav|sdriq)$"),
)
#: hackrf_transfer and airspy_rx write a Z after the local time.
_FALSE_UTC = re.compile(r"(?:hackrf|airspy)_\d{8}_\d{6}z_\d+khz_iq")
_EXPONENTS = {None: 0, "k": 3, "m": 6, "g": 9}

#: A number with no unit that is above this is a frequency: common radios sample no faster.
_FASTEST_RADIO = 61.44e6
#: A lone number like 2M4 is a rate up to here. Above, it is as likely a frequency like 27M145.
_FASTEST_LONE_INFIX = 20e6


def offer_datatype(name: str, facts: Facts) -> None:
    """Offer the sample format that a raw file's name gives."""
    name = name.lower()
    ending = PurePath(name).suffix
    with suppress(InputError):
        facts.offer("datatype", Datatype.parse(ending[1:]), f"the ending {ending}")
    # Many tools write .data, so a word in the name goes before rtl_433's meaning of it.
    if ending in _ENDINGS and not (ending == ".data" and _DATATYPE_WORD.search(name)):
        facts.offer("datatype", Datatype.parse(_ENDINGS[ending]), f"the ending {ending}")
    # Elsewhere these endings mean real numbers, as in SoX.
    if ending in _SATDUMP_ENDINGS and _SATDUMP.search(name):
        facts.offer("datatype", Datatype.parse(f"c{ending[1:]}"), f"the ending {ending} of a SatDump name")
    words = {Datatype.parse(match[0]) for match in _DATATYPE_WORD.finditer(name)}
    words |= {Datatype.parse(datatype) for scheme, datatype in _SCHEMES if datatype and scheme.search(name)}
    if len(words) == 1:
        facts.offer("datatype", words.pop(), _ORIGIN)


def offer_sample_rate(name: str, facts: Facts) -> str:
    """Offer the rate that a name gives beyond doubt. Return why it gives none, in case it does not."""
    rates, _, doubts = _numbers(name)
    if len(rates) == 1 and not doubts:
        facts.offer("sample_rate", rates[0], _ORIGIN)
    elif rates:
        choices = " or ".join(format_quantity(rate, "S/s") for rate in [*rates, *doubts])
        return f"ambiguous: the name could mean {choices}"
    elif doubts:
        return f"ambiguous: {format_quantity(doubts[0], 'Hz')} in the name could be the frequency or the rate"
    return "unknown: neither the file nor its name gives it (as g001_433.92M_250k.cu8 does)"


def offer_tuning(name: str, facts: Facts) -> None:
    """Offer the frequency that a name gives, and its time if that is in UTC."""
    _, frequencies, _ = _numbers(name)
    facts.offer("frequency_hz", next(iter(frequencies), None), _ORIGIN)
    if match := _KIWI.match(name.lower()):
        facts.offer("frequency_hz", float(match[1]), _ORIGIN)
    facts.offer("utc_ns", utc_in(name), f"{_ORIGIN}, to the second")


def utc_in(name: str) -> int | None:
    """Return the time in a name, if that is known to be UTC."""
    name = _FALSE_UTC.sub("", name.lower())
    if match := next(filter(None, (form.search(name) for form in _UTC)), None):
        with suppress(InputError):
            return parse_utc("{}-{}-{}T{}:{}:{}".format(*match.groups()).replace("_", "."))
    return None


def _numbers(name: str) -> tuple[list[float], list[float], list[float]]:
    """Return the rates in a name, its frequencies, and the numbers that leave the rate in doubt."""
    name = name.lower()
    for scheme, _ in _SCHEMES:
        if match := scheme.search(name):
            with suppress(ValueError):
                return [float(match["rate"])], [float(match["frequency"])], []
    name = _URH.sub(lambda match: match[0].replace("_", "."), name)
    rates: list[float] = []
    frequencies: list[float] = []
    doubts: list[float] = []
    bare: list[tuple[float, bool]] = []
    for match in _QUANTITY.finditer(name):
        role, unit, prefix = match["role"], match["unit"], match["infix"] or match["prefix"]
        if match["decimals"] and not match["number"].isdecimal():
            continue
        number = match["number"].replace(",", ".") + (f".{match['decimals']}" if match["decimals"] else "")
        value = float(Decimal(number).scaleb(_EXPONENTS[prefix]))
        # "50ms" is a duration, and "fs_1" is a serial number.
        if role == "bw" or not value or (unit == "s" and role not in _RATE_ROLES):
            continue
        if (role in _RATE_ROLES and value >= 1e3) or unit in ("sps", "s_s") or (role == "s" and prefix):
            rates.append(value)
            # In x_2_4Msps the underscore may be a decimal point.
            whole = re.search(r"(?<![a-z0-9.])([1-9]\d?)_$", name[: match.start()])
            if whole and prefix == "m" and number.isdecimal() and not role:
                doubts.append(float(f"{whole[1]}.{number}e6"))
        elif unit or (prefix and (role or value > _FASTEST_RADIO)):
            frequencies.append(value)
        elif prefix == "k":
            rates.append(value)
        elif prefix:
            bare.append((value, bool(match["infix"]) and value <= _FASTEST_LONE_INFIX))
    # rtl_433 takes a bare M for the frequency. It is the rate only where nothing else can be.
    infixed = [value for value, is_infix in bare if is_infix]
    if not rates and len(bare) == 1 and frequencies:
        rates = [bare.pop()[0]]
    elif not rates and len(infixed) == 1:
        rates, bare = infixed, [number for number in bare if not number[1]]
    frequencies += [value for value, _ in bare]
    return list(dict.fromkeys(rates)), frequencies, doubts if rates else [value for value, _ in bare]
