"""msgpack from outside, checked as it is taken apart."""

from collections.abc import Sized
from typing import Any, TypeVar

import msgpack

from protocol.errors import FormatError
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import LIMIT

T = TypeVar("T")
_Sized = TypeVar("_Sized", bound=Sized)
MOST_DEPTH = 16  # of arrays and maps


def dump(value: object) -> bytes:
    return bytes(msgpack.packb(value))


def load(data: bytes) -> Any:
    try:
        # A dry run, since room is made for as many items as each array claims to have.
        unpacker = msgpack.Unpacker(max_buffer_size=len(data) + 1)
        unpacker.feed(data)
        unpacker.skip()
        value = msgpack.unpackb(data)
    except msgpack.StackError:
        raise _too_deep() from None
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise FormatError(f"not msgpack ({str(error) or type(error).__name__})") from None
    level = [value]
    for _ in range(MOST_DEPTH + 1):
        if not (nests := [item for item in level if type(item) in (list, dict)]):
            return value
        level = [item for nest in nests for item in (nest.values() if type(nest) is dict else nest)]
    raise _too_deep()


def _too_deep() -> FormatError:
    return FormatError(f"a message is nested more than {MOST_DEPTH} deep")


def expect(kind: type[T], value: Any) -> T:
    if type(value) is not kind:
        raise FormatError(f"expected {kind.__name__}, found {type(value).__name__}")
    return value


def row(value: Any, *kinds: type) -> list[Any]:
    """The leading items of an array. More may follow, for later versions to use."""
    if len(expect(list, value)) < len(kinds):
        raise FormatError(f"expected {len(kinds)} items, found {len(value)}")
    return [
        item if kind is object else expect(kind, item)
        for kind, item in zip(kinds, value, strict=False)
    ]


def at_most(most: int, items: _Sized, what: str) -> _Sized:
    if len(items) > most:
        raise FormatError(f"a message has more than {most:,} {what}")
    return items


def expect_name(value: Any) -> str:
    """Of a stream. It is checked for length first, as a wrong one is quoted in the log."""
    return at_most(32, expect(str, value), "letters in a stream's name")


def load_stream(station: str, name: Any) -> StreamId:
    return StreamId.parse(f"{station}.{expect_name(name)}")


def expect_time(value: Any) -> int:
    if abs(expect(int, value)) > LIMIT:
        raise FormatError("a time is out of range")
    return int(value)


def dump_spans(spans: SpanSet) -> list[int]:
    """Every edge as its distance from the one before, the first from zero."""
    edges = [edge for span in spans for edge in span]
    return [edge - before for before, edge in zip([0, *edges], edges, strict=False)]


def load_spans(value: Any) -> SpanSet:
    edges = [0]
    for step in expect(list, value):
        edges.append(expect_time(edges[-1] + expect(int, step)))
    return SpanSet(map(Span, edges[1::2], edges[2::2]))
