import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.errors import UsageError
from protocol.spans import Span, SpanSet, window

spans = st.tuples(st.integers(0, 40), st.integers(0, 40))
lists = st.lists(spans, max_size=8)


def points(items):
    return {point for start, end in items for point in range(start, end)}


def check(result, expected):
    assert points(result) == expected
    assert result.length == len(expected)
    edges = [edge for span in result for edge in span]
    assert edges == sorted(set(edges))  # in order, none empty, none touching


@given(lists, lists)
def test_algebra_agrees_with_sets_of_points(a, b):
    check(SpanSet(a), points(a))
    check(SpanSet(a) | SpanSet(b), points(a) | points(b))
    check(SpanSet(a) - SpanSet(b), points(a) - points(b))
    check(SpanSet(a) & SpanSet(b), points(a) & points(b))


@given(lists, spans)
def test_queries_agree_with_sets_of_points(a, span):
    spanset = SpanSet(a)
    check(spanset.within(span), points(a) & points([span]))
    check(spanset.gaps(span), points([span]) - points(a))
    assert spanset.overlapping(span) == [s for s in spanset if points([s]) & points([span])]
    assert {point for point in range(-1, 42) if point in spanset} == points(a)


@given(lists, st.integers(0, 6))
def test_bridging_closes_exactly_the_short_gaps(a, slack):
    spanset = SpanSet(a)
    gaps = spanset.gaps(spanset.extent) if spanset else []
    check(spanset.bridged(slack), points(a) | points(g for g in gaps if g.length <= slack))


@given(lists, st.integers(1, 4))
def test_coarsening_keeps_every_point(a, most):
    coarse = SpanSet(a).coarsened(most)
    assert len(coarse) <= most
    assert points(coarse) >= points(a)


def test_coarsening_keeps_the_longest_gaps():
    assert SpanSet([(0, 1), (2, 3), (9, 10)]).coarsened(2) == SpanSet([(0, 3), (9, 10)])


@pytest.mark.parametrize(("end", "fault"), [(5, "empty"), (4, "reversed")])
def test_a_window_must_hold_some_time(end, fault):
    assert window(5, 6) == Span(5, 6)
    with pytest.raises(UsageError, match=fault):
        window(5, end)
