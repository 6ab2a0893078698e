"""Half-open intervals of integers, and sets of them: nanoseconds mostly, bytes in the link."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from protocol.errors import UsageError
from protocol.times import LIMIT, format_time


class Span(NamedTuple):
    start: int
    end: int

    @property
    def length(self) -> int:
        return self.end - self.start

    def overlaps(self, other: Span) -> bool:
        return max(self.start, other.start) < min(self.end, other.end)

    def __str__(self) -> str:
        return f"{format_time(self.start)} to {format_time(self.end)}"


ALL_TIME = Span(-LIMIT, LIMIT)


def window(start: int, end: int) -> Span:
    """The span a user asked for, which must hold some time."""
    if end <= start:
        fault = "empty" if end == start else "reversed"
        raise UsageError(f"the window {Span(start, end)} is {fault}; give an end after the start")
    return Span(start, end)


class SpanSet:
    """Disjoint spans in order. Spans that touch become one."""

    __slots__ = ("_edges",)

    def __init__(self, spans: Iterable[tuple[int, int]] = ()) -> None:
        self._edges: list[int] = []  # start, end, start, end, ...
        for span in sorted(spans):
            self.add(span)

    def add(self, span: tuple[int, int], slack: int = 0) -> None:
        """Include `span`, and close the gap to a neighbour if it is at most `slack`."""
        start, end = span
        if start >= end:
            return
        edges = self._edges
        low, high = bisect_left(edges, start), bisect_right(edges, end)
        if low % 2 == 0 and low > 0 and start - edges[low - 1] <= slack:
            low -= 1
        if high % 2 == 0 and high < len(edges) and edges[high] - end <= slack:
            high += 1
        edges[low:high] = [start] * (low % 2 == 0) + [end] * (high % 2 == 0)

    def remove(self, span: tuple[int, int]) -> None:
        start, end = span
        if start < end:
            low, high = bisect_left(self._edges, start), bisect_right(self._edges, end)
            self._edges[low:high] = [start] * (low % 2) + [end] * (high % 2)

    def overlapping(self, span: tuple[int, int]) -> list[Span]:
        """The members that share something with `span`, uncut."""
        start, end = span
        if start >= end:
            return []
        low, high = bisect_right(self._edges, start), bisect_left(self._edges, end)
        edges = self._edges[low - low % 2 : high + high % 2]
        return list(map(Span, edges[::2], edges[1::2]))

    def within(self, span: tuple[int, int]) -> SpanSet:
        start, end = span
        return SpanSet((max(a, start), min(b, end)) for a, b in self.overlapping(span))

    def gaps(self, span: tuple[int, int]) -> SpanSet:
        """What this set lacks of `span`."""
        return SpanSet([span]) - self.within(span)

    def bridged(self, slack: int) -> SpanSet:
        """This set with every gap of at most `slack` closed."""
        result = SpanSet()
        for span in self:
            result.add(span, slack)
        return result

    def coarsened(self, most: int) -> SpanSet:
        """This set with its shortest gaps closed, so that at most `most` spans remain."""
        if len(self) <= most:
            return self.copy()
        gaps = sorted(gap.length for gap in self.gaps(self.extent))
        return self.bridged(gaps[-most])

    def copy(self) -> SpanSet:
        result = SpanSet()
        result._edges = self._edges.copy()
        return result

    @property
    def extent(self) -> Span:
        """From the first start to the last end, of a set that is not empty."""
        return Span(self._edges[0], self._edges[-1])

    @property
    def length(self) -> int:
        return sum(self._edges[1::2]) - sum(self._edges[::2])

    def __or__(self, other: SpanSet) -> SpanSet:
        result = self.copy()
        for span in other:
            result.add(span)
        return result

    def __sub__(self, other: SpanSet) -> SpanSet:
        result = self.copy()
        for span in other:
            result.remove(span)
        return result

    def __and__(self, other: SpanSet) -> SpanSet:
        return self - (self - other)

    def __contains__(self, point: int) -> bool:
        return bisect_right(self._edges, point) % 2 == 1

    def __iter__(self) -> Iterator[Span]:
        return map(Span, self._edges[::2], self._edges[1::2])

    def __len__(self) -> int:
        return len(self._edges) // 2

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SpanSet) and self._edges == other._edges

    def __repr__(self) -> str:
        return f"SpanSet({[tuple(span) for span in self]})"
