"""The station's side of a call: answers requests, the most urgent first."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from protocol.chunk import Chunk
from protocol.errors import CallError, SeisdialError
from protocol.messages import (
    FIRST_REPLY,
    Acknowledge,
    AskClock,
    AskHoldings,
    AskLog,
    AskNotices,
    AskStatus,
    Body,
    Clock,
    Configure,
    Done,
    Estimate,
    Failure,
    Fetch,
    Follow,
    Hail,
    Holding,
    Holdings,
    Log,
    Message,
    Notices,
    Priority,
    Reply,
    Status,
    Unknown,
    encode,
)
from protocol.spans import ALL_TIME, SpanSet
from protocol.streams import StreamId
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.ringfile import Folds
from station_agent.context import CallContext
from station_agent.delivery import Delivery, Sent

_MOST_OPEN_REQUESTS = 1000
_MOST_OPEN_ITEMS = 1_000_000  # spans and names that they list, which take about 100 MB
_MOST_FOLDS = 16  # that holdings list; a fetch brings every one
_MOST_SPANS = 200  # of each stream in a list of holdings; the shortest gaps are left out
# Health rides with every call, but must not hold up samples that someone is waiting for.
_STATUS_PRIORITY = (Priority.BACKFILL + Priority.NORMAL) / 2
_LIVE_PRIORITY = (Priority.NORMAL + Priority.URGENT) / 2

# A slow stream waits for this many samples, or headers would outweigh them on line and on disk.
_LIVE_BATCH = 100
_SLOWEST_LIVE = 600.0


class _Job(NamedTuple):
    priority: float
    number: int
    replies: Iterator[Reply | None]  # None while it has nothing to say
    weight: int


class Responder:
    """A session's Party. It only reads the buffer, so no call can disturb recording."""

    finished = False  # the centre ends the call

    def __init__(self, desk: CallContext, hail: Hail | None = None) -> None:
        self._desk, self._hail = desk, hail
        self._own_call = hail is not None
        self._jobs: list[_Job] = []
        self._sent = Sent()
        self._room, self._now = 0, 0.0
        self._follow_at = math.inf
        self._not_fresh: dict[tuple[StreamId, int], SpanSet] = {}
        self.samples_sent = 0

    def handle(self, message: Message, now: float) -> None:
        number, request = message
        if len(self._jobs) >= _MOST_OPEN_REQUESTS:
            raise CallError(f"more than {_MOST_OPEN_REQUESTS} requests are open at once")
        self._desk.contact_at = now
        if isinstance(request, Follow):
            # Now, and not at its turn: the holdings for the backfill are listed before that.
            stocks = self._desk.buffer.stocks
            self._not_fresh = {(s.stream, n): held for s in stocks for n, held in s.held().items()}
        weight = _weight(request)
        if weight + sum(job.weight for job in self._jobs) > _MOST_OPEN_ITEMS:
            reason = f"the open requests list over {_MOST_OPEN_ITEMS:,} items; ask again later"
            self._jobs.append(_Job(math.inf, number, iter([Failure(reason)]), 0))
        elif not isinstance(request, Reply):  # which gets no answer, and need not be kept
            self._jobs.append(_Job(_priority(request), number, self._replies(request), weight))
        self._jobs.sort(key=lambda job: -job.priority)

    def next_message(self, room: int, now: float) -> Message | None:
        if self._hail:
            hail, self._hail = self._hail, None
            return Message(0, hail)
        self._room, self._now = room, now
        for job in list(self._jobs):
            try:
                reply = next(job.replies)
            except StopIteration:
                self._jobs.remove(job)
                continue
            if isinstance(reply, Chunk):
                self.samples_sent += len(reply)
            if reply is not None:
                return Message(job.number, reply)
        return None

    def deadline(self) -> float:
        return self._follow_at

    def _replies(self, request: object) -> Iterator[Reply | None]:
        desk = self._desk
        match request:
            case Fetch():
                delivery = Delivery(request, desk.buffer.stocks, self._sent)
                if samples := delivery.estimate():
                    yield Estimate(samples)
                yield from self._chunks(delivery)
                yield Done(delivery.damaged())
            case Follow(channels, within) if self._follow_at == math.inf:
                yield from self._follow(channels, within)
            case Follow():
                yield Failure("this call follows the station already")
            case AskHoldings():
                yield Holdings(holdings(desk.buffer))
            case AskStatus():
                yield Status(desk.status())
            case AskClock():
                yield Clock(desk.clock())
            case AskNotices():
                yield Notices(desk.board.pending())
            case Acknowledge(numbers):
                desk.board.acknowledge(numbers)
                yield Done()
            case AskLog(lines):
                yield Log("\n".join(desk.log_tail(lines)))
            case Configure():
                try:
                    yield Status(desk.configure(request, self._own_call))
                except SeisdialError as error:
                    yield Failure(str(error))
            case Unknown(kind) if kind < FIRST_REPLY:
                yield Failure(f"request {kind} is unknown to this station; upgrade its agent")

    def _chunks(self, delivery: Delivery) -> Iterator[Chunk]:
        while (chunk := delivery.next_chunk(self._room)) is not None:
            yield chunk

    def _follow(self, channels: str, within: int) -> Iterator[Reply | None]:
        """Everything recorded from now on, whatever its times: the clock may step."""
        desk = self._desk
        fresh, told = Fetch(ALL_TIME, channels, receipts=self._not_fresh), set[int]()
        turns: dict[StreamId, float] = {}
        # A stream whose turn has come still waits for the next batch.
        longest = min(within - desk.live_seconds, _SLOWEST_LIVE) if within else _SLOWEST_LIVE
        while True:
            self._follow_at = self._now + desk.live_seconds
            pending = desk.board.pending()
            if news := [notice for notice in pending if notice.number not in told]:
                yield Notices(news)
            told = {notice.number for notice in pending}
            due = [stock for stock in desk.buffer.stocks if self._now >= turns.get(stock.stream, 0)]
            for stock in due:
                turns[stock.stream] = self._now + min(_LIVE_BATCH / float(stock.rate), longest)
            yield from self._chunks(Delivery(fresh, due, self._sent))
            while self._now < self._follow_at:
                yield None


def _weight(request: Body) -> int:
    """About how many items it keeps in memory."""
    if isinstance(request, Fetch):
        lists = [*request.held.values(), *request.receipts.values()]
        return len(lists) + sum({id(spans): len(spans) for spans in lists}.values())
    return len(encode(Message(0, request))) if isinstance(request, Configure | Acknowledge) else 0


def _priority(request: object) -> float:
    if isinstance(request, Fetch):
        return request.priority
    return {AskStatus: _STATUS_PRIORITY, Follow: _LIVE_PRIORITY}.get(type(request), math.inf)


def holdings(buffer: Buffer) -> list[Holding]:
    return [
        Holding(
            stock.stream,
            stock.rate,
            stock.coverage().coarsened(_MOST_SPANS),
            stock.gone().coarsened(_MOST_SPANS),
            stock.keeps,
            _repeats(stock.held()),
        )
        for stock in buffer.stocks
    ]


def _repeats(held: Folds) -> tuple[SpanSet, ...]:
    last = min(max((fold for fold, spans in held.items() if spans), default=0), _MOST_FOLDS)
    return tuple(held.get(fold, SpanSet()).coarsened(_MOST_SPANS) for fold in range(1, last + 1))
