"""What the archive's index alone can tell, of many streams at once and with no file opened."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from sqlalchemy import ColumnElement, Engine, func, select

from centre_agent.store.archive.stamps import parse_stamp
from centre_agent.store.schema import IndexedFile
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, SECOND

_AT_ONCE = 500  # streams in a statement


class Holding(NamedTuple):
    stream: StreamId
    rate: float
    spans: list[Span]  # in order of their starts; they overlap where different samples do
    updated: int
    size: int  # about how many bytes hold the window

    def covered(self) -> SpanSet:
        return SpanSet(self.spans).bridged(round(SECOND / self.rate / 2))


class Index:
    """It lags behind files that other programs have changed, until they are used or checked."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def streams(self, window: Span) -> list[StreamId]:
        with self._engine.connect() as connection:
            names = connection.scalars(select(IndexedFile.stream).where(_during(window)).distinct())
            return sorted(map(StreamId.parse, names))

    def extents(self, streams: Iterable[StreamId] | None = None) -> dict[StreamId, Span]:
        """Each stream's first and last instant."""
        ends = select(IndexedFile.stream, func.min(IndexedFile.start), func.max(IndexedFile.end))
        query = ends.where(IndexedFile.start < IndexedFile.end).group_by(IndexedFile.stream)
        if streams is not None:
            query = query.where(IndexedFile.stream.in_(map(str, streams)))
        with self._engine.connect() as connection:
            return dict(
                sorted((StreamId.parse(s), Span(a, b)) for s, a, b in connection.execute(query))
            )

    def last(self, streams: Collection[StreamId], before: int) -> int | None:
        """The last instant before a time that any of them has a sample for."""
        theirs = IndexedFile.stream.in_(map(str, streams)) & (IndexedFile.start < before)
        theirs &= IndexedFile.start < IndexedFile.end
        with self._engine.connect() as connection:
            day = connection.scalar(select(func.max(IndexedFile.day)).where(theirs))
        held = [] if day is None else self.holdings(streams, Span(day * DAY - DAY, before))
        return max((span.end - 1 for each in held for span in each.spans), default=None)

    def holdings(self, streams: Iterable[StreamId], window: Span) -> Iterator[Holding]:
        """One for each stream and rate, with the spans cut to the window."""
        listed = list(streams)
        columns = IndexedFile.stream, IndexedFile.spans, IndexedFile.stamp
        for first in range(0, len(listed), _AT_ONCE):
            part = listed[first : first + _AT_ONCE]
            query = select(*columns).where(IndexedFile.stream.in_(map(str, part)), _during(window))
            files = defaultdict(list)
            with self._engine.connect() as connection:
                for name, spans, stamp in connection.execute(query):
                    files[name].append((spans, stamp))
            for stream in part:
                yield from _holdings(stream, files[str(stream)], window)

    def unpacked(self, before: int) -> Iterator[tuple[str, int]]:
        """Stream and day of each file that is yet to be repacked, from the day `before` back."""
        files = select(IndexedFile.stream, IndexedFile.day).order_by(IndexedFile.day.desc())
        files = files.where(IndexedFile.tail != IndexedFile.PACKED, IndexedFile.stamp != "")
        while True:  # a day at a time, since an old archive may have millions
            with self._engine.connect() as connection:
                latest = connection.execute(files.where(IndexedFile.day < before).limit(1)).first()
                if not latest:
                    return
                before = latest.day
                found = connection.execute(files.where(IndexedFile.day == before)).all()
            yield from ((stream, day) for stream, day in found)


def merged(spans: Iterable[Iterable[float]]) -> list[list[float]]:
    """Rows of start, end and rate, with those that continue each other made one."""
    found: list[list[float]] = []
    live: list[list[float]] = []
    for start, end, rate in sorted(map(list, spans)):
        slack = SECOND / rate / 2
        live = [span for span in live if start - span[1] <= slack]
        if before := next((s for s in live if s[2] == rate and abs(start - s[1]) <= slack), None):
            before[1] = end
        else:
            found.append([start, end, rate])
            live.append(found[-1])
    return found


def _during(window: Span) -> ColumnElement[bool]:
    # Other programs let records run over midnight. The days are for the database's own index.
    days = IndexedFile.day.between(window.start // DAY - 1, window.end // DAY + 1)
    return days & (IndexedFile.start < window.end) & (IndexedFile.end > window.start)


def _holdings(
    stream: StreamId, files: list[tuple[list[list[float]], str]], window: Span
) -> Iterator[Holding]:
    rates: dict[float, list[Span]] = defaultdict(list)
    size = updated = 0
    for spans, stamp in files:
        length, modified, _ = parse_stamp(stamp)
        whole = sum(end - start for start, end, _ in spans)
        wanted = sum(
            max(min(end, window.end) - max(start, window.start), 0) for start, end, _ in spans
        )
        size, updated = size + round(length * wanted / whole), max(updated, modified)
    for start, end, rate in merged(span for spans, _ in files for span in spans):
        if (span := Span(max(int(start), window.start), min(int(end), window.end))).length > 0:
            rates[rate].append(span)
    for rate, found in sorted(rates.items()):
        yield Holding(stream, rate, found, updated, size // len(rates))
