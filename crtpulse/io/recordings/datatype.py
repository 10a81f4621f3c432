"""How one sample is stored, named as SigMF names it, and the way between its bytes and samples."""

import re
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtpulse.arrays import Samples, to_float
from crtpulse.errors import InputError

Bytes = NDArray[np.uint8]

_NAME = re.compile(r"([cr])([fisu])(8|16|24|32|64)(?:_([lb])e)?")
_BITS = {"f": (16, 32, 64), "i": (8, 16, 24, 32), "u": (8, 16, 32)}
#: The names of UHD and NumPy.
_ALIASES = {"sc8": "ci8", "sc16": "ci16", "fc32": "cf32", "fc64": "cf64", "complex64": "cf32"}


@dataclass(frozen=True)
class Datatype:
    """A sample of one or two numbers, each of ``kind`` f (float), i (signed) or u (unsigned)."""

    real: bool
    kind: str
    bits: int
    big_endian: bool = False
    #: High bits that only repeat the sign, so that full scale is lower.
    spare_bits: int = 0

    @classmethod
    def parse(cls, name: object) -> "Datatype":
        """Read a name such as ``ci16_le``, ``cs16`` or ``cu8``. With no byte order it is little-endian."""
        text = str(name).strip().lower()
        if match := _NAME.fullmatch(_ALIASES.get(text, text)):
            kind, bits = match[2].replace("s", "i"), int(match[3])
            if bits in _BITS[kind]:
                return cls(match[1] == "r", kind, bits, match[4] == "b")
        raise InputError(
            f"unknown sample format {reprlib.repr(name)}; "
            "use cu8, cs8, cs16, cf32 or a SigMF datatype such as ci16_be or rf32_le"
        )

    def __str__(self) -> str:
        order = "" if self.bits == 8 else "_be" if self.big_endian else "_le"
        return f"{'r' if self.real else 'c'}{self.kind}{self.bits}{order}"

    @property
    def sample_bytes(self) -> int:
        """The size of one sample of one channel."""
        return self.bits // 8 * (1 if self.real else 2)

    @property
    def number(self) -> "np.dtype[Any]":
        """NumPy's type for one number."""
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{self.bits // 8}")

    @property
    def zero(self) -> float:
        """The stored number that means no signal."""
        return 0 if self.kind != "u" else 127.5 if self.bits == 8 else 2 ** (self.bits - 1)

    def decode(self, data: Bytes) -> Samples:
        """Return the samples in ``data``. I/Q that receivers take as it is stored is not copied."""
        if self.bits == 24:
            wide = np.zeros((len(data) // 3, 4), np.uint8)
            wide[:, 1:] = data.reshape(-1, 3)[:, :: -1 if self.big_endian else 1]
            return Datatype(self.real, "i", 32).decode(wide.ravel())
        numbers: NDArray[Any] = data.view(self.number)
        if not self.real and (self.bits == 8 or (self.kind, self.bits) == ("i", 16)):
            return numbers.astype(self.number.newbyteorder("="), copy=False).reshape(-1, 2)
        if self.kind == "u":
            # Single precision would round a small signal away before the offset is gone.
            numbers = numbers.astype(np.float64) - self.zero
        with np.errstate(over="ignore", invalid="ignore"):
            numbers = numbers.astype(np.float32, copy=False)
        if self.kind != "f":
            numbers *= 2.0 ** (1 - self.bits + self.spare_bits)
        return numbers if self.real else numbers.view(np.complex64)

    def encode(self, samples: Samples) -> Bytes:
        """Return the bytes of ``samples``. Whole-number types clip at full scale, which is 1."""
        if self.real != (samples.ndim == 1 and not np.iscomplexobj(samples)):
            raise InputError(
                f"cannot store {'I/Q' if self.real else 'real'} samples as {self}; choose a datatype "
                f"that begins with {'c' if self.real else 'r'}"
            )
        if samples.ndim != 2 or samples.dtype != self.number:
            samples = np.ascontiguousarray(to_float(samples))
            samples = samples.view(samples.real.dtype)
            if self.kind != "f":
                limits = np.iinfo(self.number)
                scaled = np.nan_to_num(samples).astype(np.float64) * 2 ** (self.bits - 1) + self.zero
                samples = np.rint(scaled).clip(limits.min, limits.max)
        return np.ascontiguousarray(samples, self.number).reshape(-1).view(np.uint8)
