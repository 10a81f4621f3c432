"""One period's bytes as Reed-Solomon coded packets, with a checksum, and back."""

import contextlib
import math
import threading
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from crtpulse.arrays import Flags, Integers

#: For each size of symbol in bits, a primitive polynomial of its field.
_POLYNOMIALS = {8: 0x11D, 9: 0x211, 10: 0x409, 11: 0x805, 12: 0x1053}
MAX_LENGTH = 2 ** max(_POLYNOMIALS) - 1

_CHECKSUM_BYTES = 4
_END_MARK = b"\x80"
_LEAST_FRAME_BYTES = 16
_FIELD_LOCK = threading.Lock()


class ErasureCode:
    """A shortened Reed-Solomon code of ``length`` packets, any ``dimension`` of which give the bytes back.

    A packet is one symbol, as in the paper, unless so few packets would hold next to no bytes; then it is
    one symbol of each of several codewords. The information packets hold a CRC-32, the bytes and an end
    mark. The checksum is needed because, at the limit of erasures, any packets at all decode to something.
    """

    def __init__(self, length: int, dimension: int) -> None:
        self._parity, self._dimension = length - dimension, dimension
        self.symbol_bits = max(8, length.bit_length())
        self.packet_symbols = math.ceil(8 * _LEAST_FRAME_BYTES / (dimension * self.symbol_bits))
        self._frame_bits = dimension * self.packet_symbols * self.symbol_bits
        self._body_bytes = self._frame_bits // 8 - _CHECKSUM_BYTES
        self.payload_bytes = self._body_bytes - len(_END_MARK)
        self._places = 1 << np.arange(self.symbol_bits)[::-1]
        with self._library() as reedsolo:
            self._generator = reedsolo.rs_generator_poly(self._parity)

    def encode(self, payload: bytes, source: int) -> Integers:
        """Return the packets, one a row, for up to ``payload_bytes`` bytes."""
        body = (payload + _END_MARK).ljust(self._body_bytes, b"\0")
        frame = np.frombuffer(_checksum(body, source) + body, dtype=np.uint8)
        bits = np.unpackbits(frame, count=self._frame_bits)
        messages = bits.reshape(self.packet_symbols, self._dimension, self.symbol_bits) @ self._places
        with self._library() as reedsolo:
            codewords = [
                list(reedsolo.rs_encode_msg(message, self._parity, gen=self._generator))
                for message in messages.tolist()
            ]
        return np.array(codewords).T

    def decode(self, packets: Integers, erased: Flags, source: int) -> bytes | None:
        """Return the bytes, or None if too many packets are erased or the rest are not what was sent."""
        erasures = np.flatnonzero(erased).tolist()
        with self._library() as reedsolo:
            try:
                messages = [
                    list(
                        reedsolo.rs_correct_msg(word, self._parity, erase_pos=erasures, only_erasures=True)[0]
                    )
                    for word in packets.T.tolist()
                ]
            except reedsolo.ReedSolomonError:
                return None
        frame = np.packbits(np.array(messages)[..., None] & self._places != 0).tobytes()
        checksum, body = frame[:_CHECKSUM_BYTES], frame[_CHECKSUM_BYTES:][: self._body_bytes]
        return body.rpartition(_END_MARK)[0] if checksum == _checksum(body, source) else None

    @contextlib.contextmanager
    def _library(self) -> Iterator[Any]:
        """Lend reedsolo, set to this code's field. It keeps the field in globals, which any user resets."""
        import reedsolo

        with _FIELD_LOCK:
            reedsolo.init_tables(_POLYNOMIALS[self.symbol_bits], c_exp=self.symbol_bits)
            yield reedsolo


def _checksum(body: bytes, source: int) -> bytes:
    """Seeded by the source, so that one user's period cannot pass for another's."""
    return zlib.crc32(body, source).to_bytes(_CHECKSUM_BYTES, "big")
