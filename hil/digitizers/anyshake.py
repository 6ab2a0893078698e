"""An AnyShake Explorer, with any of its three protocols."""

import struct
from functools import reduce
from operator import xor

from hil.digitizers.base import Digitizer, DigitizerSettings

_DEVICE = 0x1234_5678
_PLACE = (46.95, 7.44, 540.0, 21.5)  # latitude, longitude, elevation, temperature
_RATE_CODES = {10: 0, 20: 1, 50: 2, 100: 3, 200: 4, 250: 5, 500: 6, 1000: 7}
_WIDTHS = (4, 4, 3, 2, 2, 2)  # the firmware's third channel has four bytes; ours shows off three


def _checksum(data: bytes) -> bytes:
    return bytes([reduce(xor, data)])


class AnyShake(Digitizer):
    def __init__(self, settings: DigitizerSettings, now: float, utc: int) -> None:
        super().__init__(settings, now, utc)
        self.packet = int(settings.rate) // 10 if settings.version == 3 else 5

    def _encode(self, first: int) -> list[bytes]:
        settings = self.settings
        if settings.version == 1:
            axes = [self._channel(number, first, 4) for number in range(3)]
            return [b"\xfc\x1b" + b"".join(axes) + b"".join(map(_checksum, axes)) + b"\0"]

        milliseconds = (self._clock(first)[0] + 500_000) // 1_000_000
        if not settings.gnss:  # the board counts by the crystal that it samples by
            counted = self.start // 1_000_000 + round(first * self.period * 1000)
            wild = milliseconds - counted if abs(milliseconds - counted) > 86_400_000 else 0
            milliseconds = 7000 + round(first * 1000 / settings.rate) + wild
        body = struct.pack("<q", milliseconds)
        if settings.version == 2:
            body += self._value(milliseconds // 1000 % 4, _DEVICE | settings.gnss << 31)
            body += b"".join(self._channel(number, first, 4) for number in range(3))
            return [b"\xfa\xde" + body + _checksum(body)]

        word = _RATE_CODES[int(settings.rate)] << 27 | settings.gnss << 26 | 0b11111
        for number, width in enumerate(_WIDTHS):
            word |= width - 1 << 24 - 2 * number
        body += struct.pack("<I", word) + self._value(milliseconds // 1000 % 10, _DEVICE)
        body += b"".join(self._channel(n, first, width) for n, width in enumerate(_WIDTHS))
        return [b"\x01\xfe" + body + _checksum(body) + b"\xef\x10"]

    def _channel(self, number: int, first: int, width: int) -> bytes:
        most = (1 << 8 * width - 1) - 1
        counts = self.ground(number, first, self.packet).clip(-most, most).tolist()
        return b"".join(count.to_bytes(width, "little", signed=True) for count in counts)

    @staticmethod
    def _value(slot: int, device: int) -> bytes:
        if slot == 0:
            return struct.pack("<I", device)
        return struct.pack("<f", _PLACE[slot - 1] if slot <= len(_PLACE) else 0)
