"""The interface between an emulated device and whatever is plugged into it."""

from typing import Protocol


class Socket(Protocol):
    """The serial connector of a modem, or one end of a cable. It does no I/O.

    A driver calls `read` after every input to any socket and whenever `deadline` comes, and then
    looks at `carrier`. `now` is monotonic seconds.
    """

    @property
    def carrier(self) -> bool:
        """The level of DCD."""

    def set_dtr(self, level: bool, now: float) -> None:
        """Take DTR's level. It starts low."""

    def room(self, now: float) -> int:
        """How many bytes `write` can take before hardware flow control would hold them off."""

    def write(self, data: bytes, now: float) -> None:
        """Take bytes from the computer."""

    def read(self, now: float) -> bytes:
        """Run the timers that are due, and return what has arrived for the computer."""

    def deadline(self) -> float:
        """When `read` is next due; infinite for never."""
