"""Sends on, as WIN, what has come by calls, from live stations and by SeedLink."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from centre_agent.formats.entries import runs_of
from centre_agent.formats.win import evenly, unfit_for_win, whole_seconds
from centre_agent.home import Home
from centre_agent.live.log import Kind, Provenance
from centre_agent.relay.outlet import Outlet
from centre_agent.relay.route import LiveRoute
from centre_agent.relay.rules import Known
from native.resample import REACH
from native.win import Batch
from protocol.resampling import Resampler
from protocol.segment import Segment
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import SECOND

STEP_SECONDS = 0.05
_BOOKMARK = "relayed"
_PER_STEP = 40  # records, so that a long backfill does not swamp the receivers
_LOOKED_AT = 4096
_MOST_SCRAPS = 32
_NOTE_EVERY = 10 * SECOND


class SecondMaker:
    """Whole seconds from one stream's pieces, which come in any order and end anywhere."""

    def __init__(self) -> None:
        self._scraps: list[Segment] = []  # the ends of pieces, which a later one may complete
        self._made = SpanSet()

    def feed(self, segment: Segment, number: int, rate: int) -> Iterator[Batch]:
        slower = min(Fraction(rate), segment.rate)
        reach = 0 if rate == segment.rate else round(REACH * SECOND / slower)
        edge = 2 * reach + 2 * SECOND  # of each run, kept to make the seconds next to it
        pieces = sorted([*self._scraps, segment], key=lambda s: s.start)
        runs, self._scraps = evenly(pieces), []
        for run in runs:
            if run.span.overlaps(segment.span):
                outputs = Resampler(run.stream, Fraction(rate)).feed(run) if reach else [run]
                yield from (self._fresh(whole_seconds(each, number).batch) for each in outputs)
            middle = SpanSet([(run.start + edge, run.end - edge)])
            self._scraps += run.not_covered_by(middle)
        self._scraps.sort(key=lambda scrap: abs(scrap.start - segment.start))
        del self._scraps[_MOST_SCRAPS:]

    def _fresh(self, batch: Batch) -> Batch:
        seconds = batch.blocks["second"].tolist()
        is_new = np.array([second not in self._made for second in seconds], bool)
        if seconds:
            self._made.add(Span(seconds[0], seconds[-1] + 1))
        return batch.where(is_new)


class DialupRelay:
    """It reads the live log, and so also finds what was fetched while `run` was down."""

    def __init__(
        self, home: Home, routes: list[LiveRoute], send: Callable[[Outlet, Batch], None]
    ) -> None:
        self._home, self._routes, self._send = home, routes, send
        self._noted = home.live_log.bookmark(_BOOKMARK)
        self._cursor = home.live_log.cursor((Kind.RECORD, Kind.REFERENCE), self._noted)
        self._noted_at = 0
        self._numbers: dict[StreamId, int] = {}
        self._makers: dict[tuple[int, StreamId], SecondMaker] = defaultdict(SecondMaker)

    def step(self) -> None:
        if page := self._cursor.peek(_LOOKED_AT):
            page = page.where(page.entries["origin"] != Provenance.WIN).head(_PER_STEP)
            for _, segment in runs_of(self._home.references.resolve(page).entries):
                self._relay(segment)
            self._cursor.advance(page)
        if self._home.clock() - self._noted_at > _NOTE_EVERY:
            self.note()

    def note(self) -> None:
        if (position := self._cursor.position) != self._noted:
            self._home.live_log.set_bookmark(_BOOKMARK, position)
        self._noted, self._noted_at = position, self._home.clock()

    def _relay(self, segment: Segment) -> None:
        stream = segment.stream
        for place, route in enumerate(self._routes):
            rules = route.rules
            if not stream.matches(rules.route.streams):  # first, as a number is given for good
                continue
            if not rules.wants(stream, number := self._number(segment)):
                continue
            if (rate := rules.rate_for(Known(stream, float(segment.rate)))) is None:
                continue
            as_sent = Segment(stream, segment.start, Fraction(rate), segment.samples)
            if reason := unfit_for_win(as_sent):
                rules.refused[stream] = f"is left out, as {reason}"
                continue
            for batch in self._makers[place, stream].feed(segment, number, rate):
                for share in rules.receivers(stream):
                    self._send(route.outlets[share], batch)

    def _number(self, segment: Segment) -> int:
        if (stream := segment.stream) not in self._numbers:
            lines = self._home.win_channels.numbers({stream: float(segment.rate)})
            self._numbers[stream] = lines[stream].number
        return self._numbers[stream]
