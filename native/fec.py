"""Bytes as symbols of a prime field, guarded by interleaved Reed-Solomon codewords."""

from bisect import bisect_right
from itertools import count

from native._kernels import ffi, lib

# Bytes are rewritten in the field's base this many at a time: 249 fill 250 symbols of base 251.
_BLOCK = 249


class Field:
    """`parity` is always the number of check symbols in each codeword."""

    def __init__(self, prime: int) -> None:
        self.prime = prime
        self.word = prime - 1  # symbols in the longest codeword
        self._root = next(
            root
            for root in range(2, prime)
            if len({pow(root, n, prime) for n in range(self.word)}) == self.word
        )
        self._digits = [0]  # how many symbols hold a block of each length
        for size in range(1, _BLOCK + 1):
            self._digits.append(next(n for n in count(self._digits[-1]) if prime**n >= 256**size))

    def depth(self, length: int) -> int:
        """How many codewords are interleaved in `length` symbols."""
        return -(-length // self.word)

    def capacity(self, length: int, parity: int) -> int:
        """The most bytes that `length` symbols can carry."""
        blocks, rest = divmod(max(length - self.depth(length) * parity, 0), self._digits[_BLOCK])
        return blocks * _BLOCK + bisect_right(self._digits, rest) - 1

    def encode(self, data: bytes, parity: int) -> bytes:
        symbols = bytearray()
        for at in range(0, len(data), _BLOCK):
            block = data[at : at + _BLOCK]
            symbols += _convert(block, 256, self._digits[len(block)], self.prime) or b""
        depth = -(-len(symbols) // (self.word - parity))
        symbols += bytes(depth * parity)
        if lib.sd_fec_protect(*self._arguments(symbols, parity)):
            raise ValueError(f"cannot guard {len(data)} bytes with {parity} checks a codeword")
        return bytes(symbols)

    def decode(self, received: bytes, parity: int) -> tuple[bytes, int] | None:
        """The bytes and how many symbols were corrected. Heavy damage may pass unnoticed."""
        symbols = bytearray(received)
        corrected = lib.sd_fec_repair(*self._arguments(symbols, parity))
        if corrected < 0:
            return None
        del symbols[len(symbols) - self.depth(len(symbols)) * parity :]
        data = bytearray()
        for at in range(0, len(symbols), self._digits[_BLOCK]):
            digits = bytes(symbols[at : at + self._digits[_BLOCK]])
            size = bisect_right(self._digits, len(digits)) - 1
            block = _convert(digits, self.prime, size, 256)
            if block is None:
                return None
            data += block
        return bytes(data), corrected

    def _arguments(self, symbols: bytearray, parity: int) -> tuple[object, ...]:
        pointer = ffi.from_buffer("uint8_t[]", symbols)
        return pointer, len(symbols), self.depth(len(symbols)), parity, self.prime, self._root


def _convert(digits: bytes, base: int, length: int, new_base: int) -> bytes | None:
    out = ffi.new("uint8_t[]", length)
    if lib.sd_radix_convert(digits, len(digits), base, out, length, new_base):
        return None
    return bytes(ffi.buffer(out))
