"""msgpack from outside, checked as it is taken apart."""

from typing import Any, TypeVar

import msgpack

from protocol.errors import FormatError
from protocol.spans import Span, SpanSet
from protocol.times import LIMIT

T = TypeVar("T")


def dump(value: object) -> bytes:
    return bytes(msgpack.packb(value))


def load(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise FormatError(f"not msgpack ({error or type(error).__name__})") from None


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
