"""Two links back to back, on the rig's line."""

from contextlib import suppress
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.line import LineSettings
from hil.virtual import Bench
from protocol.errors import CallError, FormatError
from protocol.link.frames import Deframer, alphabet
from protocol.link.link import Link
from protocol.link.packets import Ack, Data, unpack
from protocol.link.receiver import MAX_MESSAGE, Receiver


class End:
    dtr, finished = True, False

    def __init__(self, answerer, baud, outbox=()):
        self.link = Link(alphabet("8bit"), baud / 10, answerer=answerer)
        self.deframer, self.answerer = Deframer(alphabet("8bit")), answerer
        self.outbox, self.inbox, self.written = list(outbox), [], 0

    def receive(self, data, now):
        for frame in self.deframer.feed(data):
            with suppress(FormatError):
                self.inbox += self.link.receive(unpack(frame.body, not self.answerer), frame, now)

    def carrier_detect(self, present, now):
        pass

    def transmit(self, now):
        output = self.link.transmit(now)
        while self.outbox and self.link.sender.wants_message:
            self.link.sender.send(self.outbox.pop(0))
            output += self.link.transmit(now)
        self.written += len(output)
        return output

    def deadline(self):
        return self.link.sender.deadline()


def exchange(line, down, up=(), port_baud=None):
    bench = Bench()
    ends = End(True, port_baud or line.baud, down), End(False, port_baud or line.baud, up)
    for end, socket in zip(ends, bench.cable(line), strict=True):
        bench.plug(end, socket)
    assert bench.run(lambda: (len(ends[1].inbox), len(ends[0].inbox)) == (len(down), len(up)), 9000)
    assert (ends[1].inbox, ends[0].inbox) == (list(down), list(up))
    return bench.now, ends[0]


def bulk(count=12):
    return [Random(n).randbytes(2900) for n in range(count)]


lines = st.builds(
    LineSettings,
    baud=st.sampled_from([1200, 9600, 115200]),
    delay=st.sampled_from([0, 0.05, 1.5]),
    bit_error_rate=st.sampled_from([0, 1e-4, 2e-3]),
    burst_rate=st.sampled_from([0, 5e-4]),
    burst_length=st.sampled_from([4, 100]),
    loss_rate=st.sampled_from([0, 2e-3]),
    insert_rate=st.sampled_from([0, 2e-3]),
    stall_rate=st.sampled_from([0, 0.1]),
    seed=st.integers(0, 10**6),
)
traffic = st.lists(st.integers(1, 30) | st.integers(1, 5000), max_size=6).map(
    lambda sizes: [Random(size).randbytes(size) for size in sizes]
)


@settings(max_examples=60)
@given(lines, traffic, traffic)
def test_messages_arrive_whole_once_and_in_order_both_ways(line, down, up):
    exchange(line, down, up)


def test_offsets_and_serials_wrap():
    line = LineSettings(1_000_000, delay=0.2, loss_rate=1e-4)
    exchange(line, [Random(0).randbytes(200_000), *(bytes([n % 256]) for n in range(600))])


@pytest.mark.parametrize(("baud", "delay"), [(300, 0), (2400, 0.75), (9600, 1.5), (57600, 0.1)])
def test_the_window_fills_any_line_whatever_the_port_speed(baud, delay):
    messages = bulk(4 if baud == 300 else 30)
    seconds, end = exchange(LineSettings(baud, delay), messages, port_baud=115200)
    assert end.link.pace.rate == pytest.approx(baud / 10, rel=0.05)
    assert seconds < 1.12 * sum(map(len, messages)) / (baud / 10) + 6 * delay


def test_parity_follows_the_noise():
    written = [exchange(LineSettings(bit_error_rate=rate), bulk())[1].written for rate in (0, 1e-3)]
    payload = sum(map(len, bulk()))
    assert written[0] < 1.03 * payload < 1.05 * payload < written[1] < 1.2 * payload


def test_frames_shrink_where_bytes_slip():
    _, end = exchange(LineSettings(loss_rate=2e-3), bulk())
    assert end.written < 1.6 * sum(map(len, bulk()))  # frames of 750 bytes would take 4.5 times


def test_stalls_cause_no_repeats():
    _, end = exchange(LineSettings(stall_rate=0.2, stall_seconds=6), bulk())
    assert end.link.sender.frames_lost == 0
    assert end.written < 1.05 * sum(map(len, bulk()))


def test_an_ack_of_what_was_never_sent_is_ignored():
    link = Link(alphabet("8bit"), 960, answerer=True)
    link.sender.send(b"abc")
    link.transmit(0)
    for ack in (Ack(1, 0, 900, ()), Ack(9, 0, 3, ())):
        link.sender.acknowledge(ack, 1)
    assert link.sender.bytes_arrived == 0


def test_an_endless_message_is_refused():
    receiver = Receiver()

    def flood():
        for at in range(0, 2 * MAX_MESSAGE, 4000):
            receiver.accept(Data(0, at % 65536, bytes(4000), False), 0)

    with pytest.raises(CallError, match="more than"):
        flood()
