"""The Send-Init exchange: what each end states, and the terms that follow from both."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntFlag

from protocol.kermit.packets import CR, MAX_LONG, MAX_SHORT, to_chars
from protocol.kermit.prefixing import CONTROLS, Prefixing

MAX_WINDOW = 31
_LEAST_LENGTH = 10
_PEER_TIMEOUT = 10  # seconds. It is long because this end's timers, which adapt, should act first.
_PREFIXES = bytes([*range(33, 63), *range(96, 127)]).replace(b"+", b"")
# What a modem, a terminal driver, Telnet or Kermit itself may act on.
_RISKY_CONTROLS = b"\x00\x01\x03\n\r\x10\x11\x13\x1c\x1d\x1e\x7f"


class Capability(IntFlag):
    MORE = 1  # another capability field follows
    LONG_PACKETS = 2
    WINDOWS = 4
    ATTRIBUTES = 8


_OURS = Capability.LONG_PACKETS | Capability.WINDOWS | Capability.ATTRIBUTES


@dataclass(frozen=True)
class Parameters:
    """What one end states. The defaults are the protocol's, for fields that are left out."""

    short_length: int = 80
    padding: bytes = b""
    end_of_line: bytes = CR
    control: bytes = b"#"
    eighth: bytes = b"N"  # a prefix to ask for it, Y to agree if asked, N to refuse
    check: int = 1
    repeat: bytes = b""
    capabilities: int = 0
    window: int = 1
    long_length: int = 500
    modern: bool = False  # it sends the WHATAMI field, so it also takes bare control characters

    @classmethod
    def offer(cls, *, seven_bit: bool, check: int, length: int, window: int) -> Parameters:
        """Ours. Without WHATAMI, C-Kermit never streams: the line may be noisy beyond a socket."""
        return cls(
            short_length=min(length, MAX_SHORT),
            eighth=b"&" if seven_bit else b"Y",
            check=check,
            repeat=b"~",
            capabilities=_OURS,
            window=window,
            long_length=length,
        )

    def answering(self, theirs: Parameters) -> Parameters:
        """This offer, given way to theirs."""
        return replace(
            self,
            eighth=b"Y" if _is_prefix(theirs.eighth) else self.eighth,
            check=theirs.check,
            repeat=theirs.repeat if theirs.repeat not in (self.control, self.eighth) else b"",
            window=min(self.window, theirs.window),
        )

    @classmethod
    def parse(cls, field: bytes) -> Parameters:
        """Any field will do: what is missing or senseless gets its default."""

        def number(index: int) -> int:
            return field[index] - 32 if index < len(field) and 32 <= field[index] < 127 else 0

        last = 9  # of the capability fields
        while number(last) & Capability.MORE:
            last += 1
        pad = bytes(byte ^ 64 for byte in field[3:4] if byte ^ 64 in CONTROLS)
        control, eighth, check, repeat = (field[index : index + 1] for index in range(5, 9))
        control = control if _is_prefix(control) else b"#"
        usable = eighth == b"Y" or (_is_prefix(eighth) and eighth not in (control, b"#"))
        return cls(
            short_length=max(number(0) or 80, _LEAST_LENGTH),
            padding=pad * number(2),
            end_of_line=bytes([number(4)]) if 1 < number(4) < 32 else CR,
            control=control,
            eighth=eighth if usable else b"N",
            check=int(check) if check in (b"2", b"3") else 1,
            repeat=repeat if _is_prefix(repeat) and repeat not in (control, eighth) else b"",
            capabilities=number(9),
            window=min(max(number(last + 1), 1), MAX_WINDOW),
            long_length=max(95 * number(last + 2) + number(last + 3) or 500, _LEAST_LENGTH),
            modern=bool(number(last + 8) & 32),
        )

    def field(self) -> bytes:
        """As this end states itself: it needs no padding, and a CR after each packet."""
        return b"".join(
            [
                to_chars(self.short_length, _PEER_TIMEOUT, 0) + b"@" + to_chars(CR[0]),
                self.control + self.eighth + b"%d" % self.check + (self.repeat or b" "),
                to_chars(self.capabilities, self.window, *divmod(self.long_length, 95)),
            ]
        )


@dataclass(frozen=True)
class Terms:
    """How to talk to the peer. The defaults hold until parameters have been exchanged."""

    peer: Parameters = Parameters()
    ours: Prefixing = Prefixing()  # noqa: RUF009
    theirs: Prefixing = Prefixing()  # noqa: RUF009
    check: int = 1
    window: int = 1
    room: int = 75  # characters in a data field
    attributes: bool = False


def agree(ours: Parameters, theirs: Parameters, *, transparent: bool) -> Terms:
    """`transparent`: the path passes most control characters."""
    shared = ours.capabilities & theirs.capabilities
    asked = {ours.eighth, theirs.eighth} - {b"Y"}
    eighth = asked.pop() if len(asked) == 1 and b"N" not in asked else b""
    repeat = ours.repeat if ours.repeat == theirs.repeat else b""
    check = ours.check if ours.check == theirs.check else 1
    room = theirs.short_length - 2 - check
    if shared & Capability.LONG_PACKETS:
        room = max(room, min(theirs.long_length, MAX_LONG) - 5 - check)
    bare = transparent and theirs.modern and not eighth
    quoted = _RISKY_CONTROLS + theirs.end_of_line if bare else CONTROLS
    return Terms(
        peer=theirs,
        ours=Prefixing(ours.control, eighth, repeat, quoted),
        theirs=Prefixing(theirs.control, eighth, repeat),
        check=check,
        window=min(ours.window, theirs.window) if shared & Capability.WINDOWS else 1,
        room=room,
        attributes=bool(shared & Capability.ATTRIBUTES),
    )


def _is_prefix(character: bytes) -> bool:
    return len(character) == 1 and character in _PREFIXES
