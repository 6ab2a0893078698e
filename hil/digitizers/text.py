"""The digitizers that speak ASCII: one number to a line, and the Raspberry Shake."""

from random import Random

from hil.digitizers.base import Digitizer, DigitizerSettings
from protocol.times import SECOND

_NOISE = bytes(range(0x80, 0x100)) + b"abcdefgh?#"


class _Text(Digitizer):
    """With no checksum, one digit for another could never be noticed. These faults can."""

    def _damage(self, packet: bytes, die: Random) -> bytes:
        at = die.randrange(len(packet.rstrip()))
        return packet[:at] + bytes([die.choice(_NOISE)]) + packet[at + 1 :]

    def _garbage(self, die: Random) -> bytes:
        return bytes(die.choices(_NOISE, k=die.randrange(1, 40))) + b"\n"


class Lines(_Text):
    def _encode(self, first: int) -> list[bytes]:
        return [b"%d\r\n" % self.ground(0, first, 1)[0]]


class Shake(_Text):
    """Each line is a datagram."""

    channels = ("EHZ", "EHN", "EHE")

    def __init__(self, settings: DigitizerSettings, now: float, utc: int) -> None:
        super().__init__(settings, now, utc)
        self.packet = 25 if settings.rate == 100 else 50

    def _encode(self, first: int) -> list[bytes]:
        packets = []
        for number, channel in enumerate(self.channels):
            stamp = self._clock(first)[0] / SECOND
            counts = ", ".join(map(str, self.ground(number, first, self.packet).tolist()))
            packets.append(f"{{'{channel}', {stamp:.3f}, {counts}}}\n".encode())
        return packets
