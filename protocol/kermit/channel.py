"""One end of a Kermit line: reads and spells packets under the terms now in force."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from protocol.errors import RefusedError
from protocol.kermit.packets import MAX_SHORT, Packet, Reader, pack
from protocol.kermit.parameters import Parameters, Terms, agree
from protocol.link.frames import LinePath
from protocol.terminal import SEVEN_BITS, byte_rate
from protocol.text import printable

_ESCAPE = b"+++"
_FEW_PACKETS = 500  # bytes


@dataclass(frozen=True)
class KermitSettings:
    path: LinePath = "8bit"
    baud: int = 9600  # the line is no faster than this, and may be much slower
    silence: float = 60.0  # seconds without progress before giving up

    @property
    def patience(self) -> float:
        """`silence`, lengthened on a slow line by what a few packets take."""
        return self.silence + _FEW_PACKETS / byte_rate(self.baud)


class Channel:
    def __init__(self, settings: KermitSettings) -> None:
        self.settings = settings
        path = settings.path
        self.reader = Reader(seven_bit=path == "7bit", flow_control=path != "8bit")
        self.terms = Terms()
        self.output = bytearray()

    def agree(self, ours: Parameters, theirs: Parameters) -> None:
        self.terms = agree(ours, theirs, transparent=self.settings.path == "8bit")
        self.use_check(self.terms.check)

    def use_check(self, check: int) -> None:
        self.reader.check = check

    def require_binary(self) -> None:
        if self.reader.seven_bit and not self.terms.ours.eighth:
            raise RefusedError("the line has 7 bits, and eighth-bit prefixing was refused")

    def spell(self, kind: str, number: int, field: bytes = b"") -> bytes:
        """A packet as it goes on the wire."""
        peer = self.terms.peer
        # Only data is held to the peer's limit; `spell_text` sees to the rest.
        longest = peer.short_length if kind == "D" else MAX_SHORT
        packet = pack(Packet(kind, number, field), self.reader.check, longest)
        return (peer.padding + packet + peer.end_of_line).translate(self.reader.parity)

    def spell_data(self, number: int, data: bytes, room: int) -> tuple[bytes, int]:
        """A data packet, and how many bytes it took."""
        while True:
            field, taken = self.terms.ours.encode(data, room)
            if _is_safe(packet := self.spell("D", number, field)):
                return packet, taken
            data = data[: taken - 1]  # the length or the check spelt the escape

    def spell_text(self, kind: str, number: int, text: str) -> bytes:
        """A name or a message, cut to one short packet."""
        peer, prefixing = self.terms.peer, self.terms.ours
        room = (MAX_SHORT if peer.modern else peer.short_length) - 2 - self.reader.check

        def spellings() -> Iterator[bytes]:
            data = text.encode("ascii", "replace")
            yield prefixing.encode(data, room)[0]
            # Needless prefixes change the check, and not the meaning.
            wordy = replace(prefixing, quoted=prefixing.quoted + b". ")
            for length in range(len(data), -1, -1):
                yield wordy.encode(data[:length], room)[0]

        return next(filter(_is_safe, (self.spell(kind, number, field) for field in spellings())))

    def read_text(self, packet: Packet) -> str:
        return printable(self.terms.theirs.decode(packet.field).decode(errors="replace"))

    def take_output(self) -> bytes:
        output = bytes(self.output)
        self.output.clear()
        return output


def _is_safe(packet: bytes) -> bool:
    return _ESCAPE not in packet.translate(SEVEN_BITS)
