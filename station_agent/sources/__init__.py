"""Where samples come from."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from threading import Event
from typing import Any, Protocol

from protocol.errors import UsageError
from protocol.host.settings import settings_from, suggest
from protocol.segment import Segment
from protocol.streams import StreamId
from station_agent.sources.replay import Replay, ReplaySettings


class Source(Protocol):
    name: str
    streams: dict[StreamId, Fraction]  # with their rates, as far as they are known in advance

    def segments(self, stop: Event) -> Iterator[Segment]:
        """Yield samples as they come, until `stop` is set. Each source has a thread to itself."""


def make_source(table: dict[str, Any], name: str, station: str, home: Path) -> Source:
    """Build the source that a `[[source]]` table, called `name` in messages, describes."""
    options = dict(table)
    kind = str(options.pop("kind", ""))
    if kind != "replay":
        raise UsageError(f"{name}.kind {kind!r} is unknown; {suggest(kind, ['replay'])}")
    return Replay(settings_from(ReplaySettings, options, name), station, home)
