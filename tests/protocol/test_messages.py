from contextlib import suppress
from fractions import Fraction

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol import messages
from protocol.chunk import Chunk
from protocol.errors import FormatError
from protocol.messages import Message
from protocol.segment import Timing, TimingFlag, join
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from tests.support import T0, noise, segment

Z, N = StreamId.parse("XX.TEST..HHZ"), StreamId.parse("XX.TEST.00.HHN")
SPANS = SpanSet([(T0, T0 + 5), (T0 + 9, T0 + 10**15)])


def through(body):
    return messages.decode(messages.encode(Message(7, body)), "XX.TEST")


@pytest.mark.parametrize(
    "body",
    [
        messages.Fetch(Span(-5, T0), "HH?", 3, T0 - 1, {Z: SPANS, N: SPANS}, {(Z, 2): SPANS}),
        messages.AskHoldings(),
        messages.AskStatus(),
        messages.Bye(),
        messages.Estimate(12),
        messages.Done(1),
        messages.Holdings([messages.Holding(N, Fraction(1, 10), SPANS, SpanSet(), 60 * 10**9)]),
        messages.Status({"calls": 3, "troubles": ["none"]}),
        messages.Failure("no"),
        messages.AskClock(),
        messages.Clock(T0),
        messages.AskNotices(),
        messages.Notices([messages.Notice(1, T0, "low"), messages.Notice(2, 5, "Z", Span(1, 9))]),
        messages.Acknowledge([1, 2]),
        messages.Follow("HH?"),
        messages.Follow("*", 9),
        messages.AskLog(5),
        messages.Log("a\nb"),
        messages.Configure({"trigger.on": 4.5, "line.baud": None}, 60),
        messages.Hail(True),
        messages.Unknown(40),
    ],
    ids=lambda body: type(body).__name__,
)
def test_messages_survive_the_wire(body):
    assert through(body) == Message(7, body)


def test_fields_from_a_later_version_are_ignored():
    assert messages.decode(msgpack.packb([66, 1, 2, "new"]), "XX.TEST").body == messages.Done(2)


@given(st.integers(60, 4000), st.sampled_from([None, 0, 3]))
def test_chunks_fill_their_size_and_keep_tears_and_timing(size, fold):
    rate = Fraction(187647, 10000)
    first = segment(noise(900), rate=rate, timing=Timing(100, TimingFlag.CLOCK_LOCKED))
    second = segment(noise(700, 1), first.end + 70_000, rate, timing=Timing(0))
    originals = [first, second, segment(noise(2000, 2), T0 - 10**15, rate)]
    rest, decoded = originals, []
    while rest:
        chunk, rest = Chunk.encode(rest, size, fold)
        if rest and len(chunk.runs) == 1 and size > 100:
            assert size - 12 <= len(messages.encode(Message(1, chunk))) - messages.ENVELOPE <= size
        assert through(chunk).body == chunk
        decoded += through(chunk).body.decode()
    for found, original in zip(join(decoded), originals, strict=True):
        assert (found.start, found.rate, found.timing) == (original.start, rate, original.timing)
        assert np.array_equal(found.samples, original.samples)


@pytest.mark.parametrize(
    "fields",
    [
        ["../x.HHZ", 100, 1, [0, 5, 0], b""],
        [".HHZ", 0, 1, [0, 5, 0], b""],
        [".HHZ", 100, 0, [0, 5, 0], b""],
        [".HHZ", 100, 1, [0, 10**9, 0], b""],
        [".HHZ", 100, 1, [0, -5, 0], b""],
        [".HHZ", 100, 1, [2**63, 5, 0], b""],
        [".HHZ", 100, 1, [0, 5], b""],
        [".HHZ", 100, 1, [], b""],
    ],
)
def test_impossible_chunks_are_refused(fields):
    with pytest.raises(FormatError):
        messages.decode(msgpack.packb([64, 1, *fields]), "XX.TEST")


values = st.recursive(
    st.none()
    | st.integers(-(2**63), 2**64 - 1)
    | st.text(max_size=5)
    | st.just(".HHZ")
    | st.binary(),
    lambda inner: st.lists(inner, max_size=5),
)


@given(st.sampled_from([*range(10), *range(64, 74)]), st.lists(values, max_size=8))
def test_any_msgpack_is_a_message_or_a_format_error(kind, fields):
    with suppress(FormatError):
        assert messages.decode(msgpack.packb([kind, 1, *fields]), "XX.TEST").number == 1
