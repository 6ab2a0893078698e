"""What a source is, for ours and for those that plug in."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from threading import Event
from typing import Protocol

from protocol.segment import Segment
from protocol.streams import StreamId


@dataclass
class Tally:
    """What a source could not use. It shows in the status and the health channels."""

    garbage_bytes: int = 0
    bad_packets: int = 0


@dataclass(frozen=True)
class Context:
    """What the station tells a source."""

    name: str  # for messages, such as "source[2]"
    station: str
    home: Path
    # Where the samples of a stream that were stored last end, perhaps in an earlier run.
    newest: Callable[[StreamId], int | None] = lambda stream: None
    tally: Tally = field(default_factory=Tally)

    def stream(self, name: str) -> StreamId:
        """This station's stream of that `CHA` or `LOC.CHA`."""
        return StreamId.parse(f"{self.station}.{name if '.' in name else '.' + name}")


class Source(Protocol):
    """Making one only checks its settings. Devices are opened in `segments`."""

    streams: dict[StreamId, Fraction]  # with their rates, as far as they are known in advance

    def segments(self, stop: Event) -> Iterator[Segment]:
        """Yield int32 samples under the station's code as they come, until `stop` is set.

        Each source has a thread to itself. If this raises, as when its device is unplugged, the
        station reports it and calls again after a pause. If it returns, the source has ended.
        """
