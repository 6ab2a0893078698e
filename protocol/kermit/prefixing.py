"""How bytes are spelt in a data field: the control, eighth-bit and repeat prefixes."""

import re
from dataclasses import dataclass
from functools import cached_property

from protocol.kermit.packets import to_chars

CONTROLS = bytes([*range(32), 127])
_RUN = re.compile(rb"(.)\1{0,93}", re.DOTALL)


@dataclass(frozen=True)
class Prefixing:
    """One direction's prefixes. An empty one is not in use."""

    control: bytes = b"#"
    eighth: bytes = b""
    repeat: bytes = b""
    quoted: bytes = CONTROLS  # what is sent behind the control prefix, whatever its top bit

    def encode(self, data: bytes, room: int) -> tuple[bytes, int]:
        """A field of at most `room` characters, and how many bytes of `data` it holds."""
        field, spellings, taken = bytearray(), self._spellings, 0
        for run in _RUN.finditer(data):
            one, count = spellings[data[taken]], run.end() - taken
            if self.repeat and len(one) * count > len(one) + 2:
                spelt = self.repeat + to_chars(count) + one
            else:
                spelt = one * count
            if len(field) + len(spelt) > room:
                count = min(count, (room - len(field)) // len(one))
                return bytes(field + one * count), taken + count
            field += spelt
            taken += count
        return bytes(field), taken

    def decode(self, field: bytes) -> bytes:
        """At most 32 times as long as `field`. A prefix with nothing after it stands for itself."""
        return self._sequence.sub(_expand, field)

    @cached_property
    def _spellings(self) -> list[bytes]:
        # With every "+" behind a prefix, no field can hold a modem's escape.
        quoted = self.quoted + self.control + self.eighth + self.repeat + b"+"
        spellings = []
        for byte in range(256):
            low = byte & 0x7F
            lead, kept = (self.eighth, low) if self.eighth and byte != low else (b"", byte)
            if low in quoted:
                lead, kept = lead + self.control, kept ^ 64 * (low in CONTROLS)
            spellings.append(lead + bytes([kept]))
        return spellings

    @cached_property
    def _sequence(self) -> re.Pattern[bytes]:
        repeat, eighth, control = (
            re.escape(prefix) or b"(?!)" for prefix in (self.repeat, self.eighth, self.control)
        )
        pattern = b"(?=%b|%b|%b)(?:%b([ -~]))?(%b)?(%b)?(.)" % ((repeat, eighth, control) * 2)
        return re.compile(pattern, re.DOTALL)


def _expand(sequence: re.Match[bytes]) -> bytes:
    count, eighth, control, (byte,) = sequence.groups()
    if control and 63 <= byte & 0x7F <= 95:
        byte ^= 64
    return bytes([byte | 0x80 if eighth else byte]) * (count[0] - 32 if count else 1)
