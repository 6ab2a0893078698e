"""Requests and replies. Each travels as the msgpack array `[kind, request number, fields...]`.

A reader ignores fields beyond those it knows, so later versions may append some.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction
from typing import Any, NamedTuple

from protocol import wire
from protocol.chunk import Chunk
from protocol.errors import FormatError
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import SECOND

ENVELOPE = 2  # bytes that a message adds to a chunk
MOST_LISTED = 4096  # streams or notices in a message, and letters of its channels


class Priority(IntEnum):
    """Customary levels. Any integer will do, and the highest is served first."""

    BACKFILL = 0
    NORMAL = 50
    URGENT = 100


@dataclass(frozen=True)
class Fetch:
    """Send the samples of `window` that the centre lacks.

    `held` is what the archive covers. Where the station has seen times repeat, that says too
    little, and it goes by `receipts`: the parts of each fold that the centre has had.
    """

    window: Span
    channels: str = "*"
    priority: int = Priority.NORMAL
    arrival: int | None = None  # an earthquake's first arrival, to be sent before the rest
    held: dict[StreamId, SpanSet] = field(default_factory=dict)
    receipts: dict[tuple[StreamId, int], SpanSet] = field(default_factory=dict)


@dataclass(frozen=True)
class AskHoldings:
    """Say what the buffer holds."""


@dataclass(frozen=True)
class AskStatus:
    """Say how the station is."""


@dataclass(frozen=True)
class AskClock:
    """Say the time, at once."""


@dataclass(frozen=True)
class AskNotices:
    """List the triggers and alarms that no centre has acknowledged."""


@dataclass(frozen=True)
class Acknowledge:
    """These notices, and their samples, are safe at the centre."""

    numbers: list[int]


@dataclass(frozen=True)
class Follow:
    """Send samples and notices as they arise, for as long as the call lasts.

    A slow stream's samples are gathered for no longer than `within` seconds, unless that is 0.
    """

    channels: str = "*"
    within: int = 0


@dataclass(frozen=True)
class AskLog:
    lines: int


@dataclass(frozen=True)
class Configure:
    """Try these settings, by dotted name; None returns one to the file's value.

    They are undone after `trial_seconds`, unless a Configure with no changes confirms them.
    """

    changes: dict[str, Any]
    trial_seconds: int = 600


@dataclass(frozen=True)
class Bye:
    """Hang up. Either end may say it."""


@dataclass(frozen=True)
class Estimate:
    """About how many samples will follow, for showing progress."""

    samples: int


@dataclass(frozen=True)
class Done:
    """Ends an Acknowledge, or a Fetch: all that the station holds of it has been sent."""

    damaged: int = 0  # stretches of the buffer that failed their checks


class Holding(NamedTuple):
    stream: StreamId
    rate: Fraction
    spans: SpanSet
    gone: SpanSet  # once recorded, since overwritten or damaged
    keeps: int = 0  # how long a sample stays in the ring, if that is known
    repeats: tuple[SpanSet, ...] = ()  # what it holds of each fold from 1 on


@dataclass(frozen=True)
class Holdings:
    streams: list[Holding]


@dataclass(frozen=True)
class Status:
    report: dict[str, Any]


@dataclass(frozen=True)
class Clock:
    time: int


class Notice(NamedTuple):
    """A trigger, which has a window, or an alarm."""

    number: int
    time: int
    text: str
    window: Span | None = None


@dataclass(frozen=True)
class Notices:
    notices: list[Notice]


@dataclass(frozen=True)
class Log:
    text: str


@dataclass(frozen=True)
class Hail:
    """The first message of a station that has called. It answers no request."""

    stay_up: bool


@dataclass(frozen=True)
class Failure:
    """Ends the reply to a request that could not be served."""

    reason: str


@dataclass(frozen=True)
class Unknown:
    """A kind of message from a later version."""

    kind: int


Request = (
    Fetch
    | Follow
    | AskHoldings
    | AskStatus
    | AskClock
    | AskNotices
    | Acknowledge
    | AskLog
    | Configure
)
Answer = Done | Holdings | Status | Clock | Notices | Log | Failure  # each ends its request
Reply = Estimate | Chunk | Answer
Body = Request | Reply | Hail | Bye | Unknown


class Message(NamedTuple):
    number: int  # chosen for a request, and repeated in its replies
    body: Body


# Each type's kind, and its fields' types unless `_body` reads it in a way of its own.
_LAYOUTS: dict[type, tuple[int, list[type]]] = {
    Bye: (0, []),
    Fetch: (1, []),
    AskHoldings: (2, []),
    AskStatus: (3, []),
    AskClock: (4, []),
    AskNotices: (5, []),
    Acknowledge: (6, []),
    Follow: (7, []),
    AskLog: (8, [int]),
    Configure: (9, [dict, int]),
    Chunk: (64, []),
    Estimate: (65, [int]),
    Done: (66, [int]),
    Holdings: (67, []),
    Status: (68, [dict]),
    Failure: (69, [str]),
    Clock: (70, [int]),
    Notices: (71, []),
    Log: (72, [str]),
    Hail: (73, [bool]),
}
_TYPES = {kind: body for body, (kind, _) in _LAYOUTS.items()}
FIRST_REPLY = 64


def encode(message: Message) -> bytes:
    number, body = message
    kind = body.kind if isinstance(body, Unknown) else _LAYOUTS[type(body)][0]
    return wire.dump([kind, number, *_fields(body)])


def decode(data: bytes, station: str) -> Message:
    items = wire.load(data)
    kind, number = wire.row(items, int, int)
    return Message(number, _body(kind, items[2:], station))


def _fields(body: Body) -> list[Any]:
    match body:
        case Fetch(window, channels, priority, arrival, held, receipts):
            # A station's components are usually held alike, and then share one list of spans.
            alike = defaultdict(list)
            for stream, spans in held.items():
                alike[tuple(wire.dump_spans(spans))].append(stream.local_name)
            return [
                *window,
                channels,
                int(priority),
                arrival,
                [[names, edges] for edges, names in alike.items() if edges],
                [[s.local_name, fold, wire.dump_spans(had)] for (s, fold), had in receipts.items()],
            ]
        case Chunk():
            return body.to_wire()
        case Holdings(streams):
            return [[_holding_fields(holding) for holding in streams]]
        case Notices(notices):
            return [[[*notice[:3], *(notice.window or ())] for notice in notices]]
        case Follow(channels, 0):
            return [channels]
        case Unknown():
            return []
    return list(vars(body).values())


def _body(kind: int, fields: list[Any], station: str) -> Body:
    made = _TYPES.get(kind)
    if made is None:
        return Unknown(kind)
    if made is Fetch:
        return _fetch(fields, station)
    if made is Chunk:
        return Chunk.from_wire(station, fields)
    if made is Holdings:
        return Holdings([_holding(item, station) for item in _listed(fields, "streams")])
    if made is Notices:
        return Notices([_notice(item) for item in _listed(fields, "notices")])
    if made is Acknowledge:
        return Acknowledge([wire.expect(int, item) for item in _listed(fields, "notices")])
    if made is Follow:
        within = wire.expect(int, fields[1]) if len(fields) > 1 else 0
        return Follow(_channels(wire.row(fields, str)[0]), max(within, 0))
    body: Body = made(*wire.row(fields, *_LAYOUTS[made][1]))
    return body


def _listed(fields: list[Any], what: str) -> list[Any]:
    items: list[Any] = wire.row(fields, list)[0]
    return wire.at_most(MOST_LISTED, items, what)


def _channels(globs: str) -> str:
    return wire.at_most(MOST_LISTED, globs, "letters of channels")


def _fetch(fields: list[Any], station: str) -> Fetch:
    start, end, channels, priority, arrival, groups, folds = wire.row(
        fields, int, int, str, int, object, list, list
    )
    held: dict[StreamId, SpanSet] = {}
    receipts = {}
    for group in groups:
        names, edges = wire.row(group, list, list)
        held |= dict.fromkeys(
            (wire.load_stream(station, name) for name in names), wire.load_spans(edges)
        )
    for item in folds:
        name, fold, edges = wire.row(item, str, int, list)
        receipts[wire.load_stream(station, name), fold] = wire.load_spans(edges)
    window = Span(wire.expect_time(start), wire.expect_time(end))
    arrival = None if arrival is None else wire.expect_time(arrival)
    return Fetch(window, _channels(channels), priority, arrival, held, receipts)


def _holding_fields(holding: Holding) -> list[Any]:
    stream, rate, spans, gone, keeps, repeats = holding
    edges = map(wire.dump_spans, (spans, gone))
    later = [list(map(wire.dump_spans, repeats))] if repeats else []
    return [stream.local_name, *rate.as_integer_ratio(), *edges, keeps // SECOND, *later]


def _holding(item: Any, station: str) -> Holding:
    name, numerator, denominator, spans, gone = wire.row(item, str, int, int, list, list)
    if denominator <= 0:
        raise FormatError("a stream's rate is not valid")
    rate = Fraction(numerator, denominator)
    keeps = wire.expect_time(wire.expect(int, item[5]) * SECOND) if len(item) > 5 else 0
    folds = _listed(item[6:], "folds") if len(item) > 6 else []
    held, gone, *repeats = (wire.load_spans(wire.expect(list, e)) for e in (spans, gone, *folds))
    return Holding(wire.load_stream(station, name), rate, held, gone, keeps, tuple(repeats))


def _notice(item: Any) -> Notice:
    number, time, text = wire.row(item, int, int, str)
    window = Span(*map(wire.expect_time, item[3:5])) if len(item) >= 5 else None
    return Notice(number, wire.expect_time(time), text, window)
