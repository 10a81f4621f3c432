"""Whether the two channels of a WAV file are I and Q, or two microphones."""

import re
from dataclasses import replace

import numpy as np

from crtpulse.io.recordings.facts import Facts
from crtpulse.io.recordings.layout import Layout, opening_bytes
from crtpulse.io.recordings.wav_tags import Tags

_RADIO_CHUNKS, _SOUND_CHUNKS = {b"auxi", b"kiwi"}, {b"guan"}
_RADIO_WORD = re.compile(r"(?<![a-z])(iq|baseband)(?![a-z])", re.I)
_FASTEST_RECORDER = 768e3
_OPENING_S, _WINDOW = 4.0, 256
#: Noise hardly ever passes so many times its median power.
_STRONG = 30
#: An image that is this weak moves a pulse by a few percent of its width at most.
_MOST_IMAGE = 0.02


def decide(layout: Layout, tags: Tags, facts: Facts) -> None:
    """Take two real channels as I and Q where that is what they are, and note a doubt where nothing tells."""
    rate, real = facts.sample_rate("unknown"), facts.datatype()
    is_asked_for = facts.is_sound or facts.all_channels or facts.channel or facts.is_given("channels")
    if is_asked_for or tags.chunk_names & _SOUND_CHUNKS:
        return
    is_named = bool(tags.chunk_names & _RADIO_CHUNKS or _RADIO_WORD.search(tags.file_name))
    is_radios = is_named or rate > _FASTEST_RECORDER or facts.values.get("frequency_hz", 0) > rate
    iq = replace(real, real=False)
    if is_iq := is_radios or _samples_are_iq(layout, facts):
        facts.values.update({"datatype": iq, "channels": 1})
        facts.origins["datatype"] += ", with left and right as I and Q"
    elif is_iq is None:
        facts.origins["channels"] += "; they may be I and Q"
        facts.doubt = (
            f"its two channels could be I and Q, or two microphones; give `format={str(iq)!r}` for I and Q, "
            f"or `format={str(real)!r}` for microphones"
        )


def _samples_are_iq(layout: Layout, facts: Facts) -> bool | None:
    """Tell by the opening samples. In I and Q a signal has no image; a silent or copied channel is sound."""
    frame_bytes = facts.frame_bytes()
    data = opening_bytes(layout, round(_OPENING_S * facts.sample_rate("unknown") + 1) * frame_bytes)
    numbers = facts.datatype().decode(data[: len(data) - len(data) % (_WINDOW * frame_bytes)])
    if not len(numbers) or (numbers == numbers[0]).all():
        return None
    left, right = np.nan_to_num(numbers, posinf=0, neginf=0).reshape(-1, 2).T.astype(float)
    if not (np.ptp(left) and np.ptp(right) and np.ptp(left - right)):
        return False
    power = np.abs(np.fft.fft((left + 1j * right).reshape(-1, _WINDOW) * np.hanning(_WINDOW))) ** 2
    # The lowest bins hold a radio's spike at 0 Hz, which is its own image.
    above, below = power[:, 3 : _WINDOW // 2], power[:, : _WINDOW // 2 : -1][:, 2:]
    signal, image, noise = np.maximum(above, below), np.minimum(above, below), np.median(power)
    strong = signal > _STRONG * noise
    return bool(strong.any() and (image[strong] - noise).sum() < _MOST_IMAGE * signal[strong].sum()) or None
