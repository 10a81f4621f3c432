"""Finding and opening a sound card, with a cure for each failure."""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from crtpulse.errors import InputError, LinkError
from crtpulse.units import format_quantity

DEFAULT_SAMPLE_RATE = 48e3
#: Nothing here is in a hurry, and a long buffer outlasts a busy computer.
LATENCY_S = 0.4
#: The module that a ``DriverProcess`` runs for a card.
SOUND_JOBS = "crtpulse.io.sound.jobs"

Direction = Literal["input", "output"]

# A sound server offers this many channels or more, and mixes them from the two that it has.
_SERVER_CHANNELS = 32
_BAD_RATE = -9997
_USUAL_RATE = 44.1e3
#: Windows lists each card once for each of its systems. This one has whole names and true rates.
_WINDOWS_SYSTEM = "Windows WASAPI"


@dataclass(frozen=True)
class CardAddress:
    """A sound card as the user named it: by its number or a part of its name, or with "" the default one."""

    device: str

    @classmethod
    def parse(cls, text: str) -> "CardAddress | None":
        """Read ``audio`` or ``audio:NAME``. Any other text gives None."""
        scheme, _, device = text.partition(":")
        return cls(device.strip()) if scheme.lower() == "audio" else None

    @property
    def name(self) -> str:
        """What to call it in messages."""
        return f"audio:{self.device}" if self.device else "audio"


class Card(NamedTuple):
    """One device as PortAudio lists it. ``default`` holds the directions in which it is the default."""

    number: int
    name: str
    system: str
    inputs: int
    outputs: int
    sample_rate: float
    default: list[Direction]

    def channels(self, direction: Direction) -> int:
        """Return how many channels it offers."""
        return self.inputs if direction == "input" else self.outputs

    @property
    def microphones(self) -> int:
        """How many of its inputs are likely to be real."""
        is_server = self.system == "PulseAudio" or (self.system == "ALSA" and "(hw:" not in self.name)
        return 2 if is_server and self.inputs >= _SERVER_CHANNELS else self.inputs

    def check_tone(self, tone_hz: float) -> None:
        """Refuse a tone that the card cannot carry. The system would resample, and say nothing."""
        # Elsewhere a usual rate is only the first choice of a card that may have higher ones.
        is_own_rate = self.system in ("Core Audio", _WINDOWS_SYSTEM) or self.sample_rate < _USUAL_RATE
        if is_own_rate and tone_hz >= (edge_hz := self.sample_rate / 2):
            raise InputError(
                f"{self.name} runs at {format_quantity(self.sample_rate, 'S/s')}, so it cannot carry the "
                f"tone at {format_quantity(tone_hz, 'Hz')}; use another, raise its rate in the system's "
                f"settings, or give both ends {lower_tone(edge_hz)}"
            )


def lower_tone(edge_hz: float) -> str:
    """Name a tone that is well within a band which ends at ``edge_hz``, as a message names arguments."""
    return f"`offset_hz={0.75e-3 * edge_hz:.2g}e3`"


def _portaudio() -> Any:
    try:
        return importlib.import_module("sounddevice")
    except ImportError:
        raise InputError("sound needs the sounddevice package; run pip install sounddevice") from None
    except OSError:
        raise InputError(
            "sound needs the PortAudio library; run 'sudo apt install libportaudio2', or your system's like"
        ) from None
    except Exception as error:  # its own class is out of reach while the import fails
        raise LinkError(f"PortAudio cannot start: {error}; check that the sound server is running") from None


def list_cards() -> list[Card]:
    """Return the devices that were there when this process first asked."""
    portaudio = _portaudio()
    systems = portaudio.query_hostapis()
    defaults: dict[Direction, int] = {
        "input": portaudio.default.device[0],
        "output": portaudio.default.device[1],
    }
    return [
        Card(
            number,
            device["name"],
            systems[device["hostapi"]]["name"],
            device["max_input_channels"],
            device["max_output_channels"],
            device["default_samplerate"],
            [direction for direction, default in defaults.items() if default == number],
        )
        for number, device in enumerate(portaudio.query_devices())
    ]


def find_card(address: CardAddress, direction: Direction) -> Card:
    """Return the one card that an address means. A whole name or a number goes before a part of a name."""
    cards, wanted = [card for card in list_cards() if card.channels(direction)], address.device.casefold()
    if not wanted:
        found = [card for card in cards if direction in card.default]
    elif wanted.isdecimal():
        found = [card for card in cards if str(card.number) == wanted]
    else:
        found = [card for card in cards if wanted in card.name.casefold()]
        found = [card for card in found if wanted == card.name.casefold()] or found
        found = [card for card in found if card.system == _WINDOWS_SYSTEM] or found
    if len(found) == 1:
        return found[0]
    choices = ", ".join(f"audio:{card.number} ({card.name})" for card in found or cards)
    if found:
        raise InputError(f"{address.name} could be any of {choices}; give the number, or more of the name")
    cure = f"choose from {choices}" if cards else "check that the sound server runs and that you may use it"
    raise LinkError(f"there is no sound {direction} for {address.name}; plug it in, or {cure}")


def lost(card: Card, why: str = "its stream has stopped") -> LinkError:
    """Return the error for a card that failed while it was in use."""
    return LinkError(f"lost the sound card '{card.name}': {why}; check its cable and the sound server")


@contextmanager
def opened(
    card: Card, direction: Direction, sample_rate: float, channels: int, callback: Callable[..., None]
) -> Iterator[Any]:
    """Give a float32 stream that has not started. A failure while it is in use becomes a ``LinkError``.

    It is a callback stream: on JACK the other kind assumes two channels, and elsewhere flags a loss late.
    """
    portaudio, stream = _portaudio(), None
    if channels > card.channels(direction):
        raise InputError(f"{card.name} has {card.channels(direction)} {direction}s; lower `channels`")
    kind = portaudio.InputStream if direction == "input" else portaudio.OutputStream
    try:
        stream = kind(
            sample_rate,
            device=card.number,
            channels=channels,
            dtype="float32",
            latency=LATENCY_S,
            callback=callback,
        )
        yield stream
    except portaudio.PortAudioError as error:
        if stream is not None:
            raise lost(card, error.args[0]) from None
        if _BAD_RATE in error.args:
            raise InputError(
                f"{card.name} cannot run at {format_quantity(sample_rate, 'S/s')}; "
                f"try `sample_rate={card.sample_rate:g}`"
            ) from None
        raise LinkError(
            f"cannot open the sound card '{card.name}': {error.args[0]}; check that it is plugged in, "
            "and that no other program has it"
        ) from None
    finally:
        if stream is not None:
            stream.close()
