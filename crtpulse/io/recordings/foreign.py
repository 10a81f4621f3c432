"""Files that are taken for samples and are not. Each is refused by name, whatever the flags say."""

import codecs
import re
from contextlib import suppress

import puremagic

from crtpulse.errors import InputError
from crtpulse.io.recordings.facts import Facts
from crtpulse.io.recordings.input_file import InputFile

_TO_WAV = "convert it to WAV, as with 'ffmpeg -i FILE -c:a pcm_f32le -rf64 auto x.wav'"
_TO_RAW = "save its samples alone, as with NumPy's tofile, and give `format` and `sample_rate`"
_WRONG_FILE = "is it the right file?"

_UNPACK = "unpack it, or pipe it in unpacked"

#: The kinds that puremagic is believed about, by their endings. Quiet samples match many of its others.
_COMMON = {
    "wav": ("WAV", "replay it by itself, under a name that ends in .wav"),
    "tar": ("a tar archive", "unpack it, or if it holds SigMF, give it a name that ends in .sigmf"),
    "gz": ("packed with gzip", _UNPACK),
    "bz2": ("packed with bzip2", _UNPACK),
    "pcapng": ("a pcapng capture of packets", _TO_RAW),
    **{kind: (f"packed as {kind}", _UNPACK) for kind in ("xz", "zst", "lz4", "lz", "zip", "7z", "rar")},
    **{kind: (kind.upper(), _TO_WAV) for kind in ("flac", "ogg", "aiff", "caf", "au", "mp3", "webm")},
    **{kind: (kind.upper(), _WRONG_FILE) for kind in ("png", "pdf")},
}
#: Those that it lacks, or knows by too few bytes: how each begins, what it is, and the cure.
_RARE = (
    (rb"riff\x2e\x91\xcf\x11", "Wave64", _TO_WAV),
    (rb"\x00.{3}ftyp", "MP4 or M4A", _TO_WAV),
    (rb"wvpk", "WavPack", _TO_WAV),
    (rb"NIST_1A", "NIST SPHERE", _TO_WAV),
    (rb"BLUE(EEEI|IEEE)", "MIDAS Blue", "convert it to SigMF, as with sigmf_convert of the sigmf package"),
    (rb"ZIQ[_2]", "SatDump's ZIQ", "have SatDump record cs16 or cs8 in its place"),
    (rb"RSASIQHT", "Tektronix SIQ", _TO_RAW),
    (rb"\{TYPE: ?SM[UV]-", "a Rohde & Schwarz waveform", _TO_RAW),
    (rb"TDSm", "LabVIEW TDMS", _TO_RAW),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _TO_RAW),
    (rb"(.{512})?\x89HDF\r\n\x1a\n", "HDF5, such as Digital RF", _TO_RAW),
    (rb"\x93NUMPY", "a NumPy array", _TO_RAW),
    (rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1|\xa1\xb2(\xc3\xd4|\x3c\x4d)", "a pcap capture of packets", _TO_RAW),
    (rb"\xff\xd8\xff.{3}(JFIF|Exif)", "JPEG", _WRONG_FILE),
    (rb"[\x50-\x5f]\x2a\x4d\x18", "packed as zst", _UNPACK),
    (rb"version https://git-lfs", "a Git LFS pointer, not samples", "fetch them with 'git lfs pull'"),
)


def refuse_foreign(given: InputFile, facts: Facts) -> None:
    """Refuse text, and any format with a header that would be read as samples."""
    kinds = [(what, cure) for beginning, what, cure in _RARE if re.match(beginning, given.head, re.DOTALL)]
    with suppress(puremagic.PureError, ValueError):
        endings = {match.extension[1:] for match in puremagic.magic_string(given.head)}
        kinds += [kind for ending, kind in _COMMON.items() if ending in endings]
    if kinds:
        raise _refusal(given, facts, *kinds[0])
    refuse_text(given, facts)


def refuse_text(given: InputFile, facts: Facts) -> None:
    """Refuse text where samples should be, which is what a failed download leaves."""
    is_utf16 = given.head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = given.head.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace").strip().lower()
    is_plain = sum(map(str.isascii, text)) > 0.9 * len(text) and re.sub("[\t\r\n]", "", text).isprintable()
    if text.startswith(("<!doctype", "<html", "<head", "<?xml", "<!--")):
        raise _refusal(given, facts, "a web page", "download the file itself (on GitHub, by its Raw link)")
    if is_plain and len(text.split()) > 1:
        raise _refusal(given, facts, "text, not samples", _WRONG_FILE)


def _refusal(given: InputFile, facts: Facts, what: str, cure: str) -> InputError:
    return facts.refuse(f"{'it' if facts.label.endswith(given.name) else given.name} is {what}; {cure}")
