"""The interface between an I/O-free protocol and whatever carries its bytes."""

from typing import Protocol, runtime_checkable

SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))  # for `translate`: drops the parity bit
FLOW_CONTROL = b"\x11\x13\x91\x93"  # XON and XOFF, without and with that bit
SLOWEST_BAUD, FASTEST_BAUD = 50, 4_000_000


def byte_rate(baud: int) -> float:
    """Bytes a second: each takes a start bit, eight bits and a stop bit."""
    return baud / 10


class Terminal(Protocol):
    """What sits on the computer's side of a serial port.

    A driver, real or in virtual time, calls `transmit` once at the start, after every input and
    whenever `deadline` comes, and then copies `dtr` to the port. `now` is monotonic seconds.
    """

    @property
    def dtr(self) -> bool:
        """The level wanted on DTR. A three-wire port ignores it."""

    @property
    def finished(self) -> bool:
        """Nothing more will happen, and the port may be closed."""

    def receive(self, data: bytes, now: float) -> None:
        """Take bytes from the port."""

    def carrier_detect(self, present: bool, now: float) -> None:
        """Take DCD's level, at the start and on each change. A three-wire port never calls this."""

    def transmit(self, now: float) -> bytes:
        """Run the timers that are due, and return what to write to the port."""

    def deadline(self) -> float:
        """When `transmit` is next due if nothing arrives; infinite for never."""


class Conversation(Protocol):
    """What is said while a call is up. It is driven like a Terminal, and knows of no modem."""

    @property
    def finished(self) -> bool:
        """It is time to hang up."""

    def receive(self, data: bytes, now: float) -> None: ...

    def transmit(self, now: float) -> bytes: ...

    def deadline(self) -> float: ...

    def abort(self, reason: Exception) -> None:
        """End now. The next `transmit` gives any parting words, should the line still be there."""


@runtime_checkable
class Guarded(Protocol):
    """A Conversation that tells callers who may be served from strangers."""

    @property
    def proven(self) -> bool: ...


def is_proven(conversation: Conversation | None) -> bool:
    """Tell whether it is Guarded and has been satisfied. `isinstance` would be far slower."""
    return bool(getattr(conversation, "proven", False))
