"""The sources at work, each in a thread of its own."""

import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from protocol.host.backoff import Backoff
from protocol.host.tasks import Tasks
from protocol.segment import Segment
from protocol.streams import StreamId
from station_agent.config import Settings
from station_agent.sources.registry import make_source
from station_agent.sources.source import Context, Source

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 10.0


class Input(NamedTuple):
    source: Source
    context: Context


def make_inputs(
    settings: Settings, home: Path, newest: Callable[[StreamId], int | None] = lambda stream: None
) -> list[Input]:
    """Making a source checks its settings, and opens no device."""
    inputs = []
    for number, table in enumerate(settings.source, 1):
        context = Context(f"source[{number}]", settings.station, home, newest)
        inputs.append(Input(make_source(table, context), context))
    return inputs


class Feed:
    """Runs one source, and starts it again whenever it fails."""

    def __init__(self, given: Input, deliver: Callable[[Segment], None]) -> None:
        (self._source, self.context), self._deliver = given, deliver
        self._stopped = threading.Event()
        self._backoff = Backoff(self.context.name, _FIRST_PAUSE, _LONGEST_PAUSE)

    @property
    def trouble(self) -> str | None:
        return self._backoff.trouble

    def run(self) -> None:
        while not self._stopped.is_set():
            try:
                for segment in self._source.segments(self._stopped):
                    self._backoff.worked()
                    self._deliver(segment)
                return
            except Exception as error:
                self._stopped.wait(self._backoff.failed(error))

    def stop(self) -> None:
        self._stopped.set()


class Feeds:
    """One thread starts and stops them, and any may go through them."""

    def __init__(self, deliver: Callable[[Segment], None]) -> None:
        self._deliver = deliver
        self._threads: dict[Feed, Tasks] = {}  # replaced, never changed

    def __iter__(self) -> Iterator[Feed]:
        return iter(self._threads)

    def start(self, inputs: Iterable[Input]) -> None:
        """A feed for each input whose name has none."""
        running = {feed.context.name for feed in self}
        new = [Feed(given, self._deliver) for given in inputs if given.context.name not in running]
        self._threads = self._threads | {feed: Tasks([feed]) for feed in new}

    def keep_only(self, names: Collection[str]) -> None:
        """Stop and forget the others."""
        self._stop([feed for feed in self if feed.context.name not in names])
        self._threads = {
            f: thread for f, thread in self._threads.items() if f.context.name in names
        }

    def stop(self) -> None:
        """Their tallies can still be read."""
        self._stop(list(self))

    def _stop(self, feeds: list[Feed]) -> None:
        for feed in feeds:  # all at once, before waiting for any
            feed.stop()
        for feed in feeds:
            self._threads[feed].stop()
