from datetime import UTC

import numpy as np
import pytest

from centre_agent.config.win import WinPort, WinSettings
from centre_agent.earth.zones import JST
from centre_agent.formats.win import LocalClock, WinReader, traces_of
from centre_agent.relay.inlet import Inlet
from centre_agent.relay.packets import Numberer, Tracker, Wishes, channel_request
from hil.win import Sender, WinNetwork
from native.win import Batch, Form
from protocol.times import SECOND
from tests.support import noise, shared_data

PEER = ("127.0.0.1", 1)
NETWORK = WinNetwork(noise(9973), 3)


def captured(name):
    lines = map(str.split, shared_data(f"win/udp/{name}.hex").read_text().splitlines())
    return [(way, bytes.fromhex(payload)) for way, _, payload in lines]


def inlet(**settings):
    return Inlet(WinPort("0", **settings), WinSettings())


def asked(tracker, *numbers, now=0):
    for number in numbers:
        tracker.arrived(*number if isinstance(number, tuple) else (number, number))
    return [request[0] for request in tracker.requests(now)]


def test_as_the_receiver_we_ask_what_recvt_asked_and_get_the_files_samples():
    receiver, exchange, batches = inlet(), [], []
    for way, datagram in captured("send_raw_recvt"):
        if way == "S>R":
            batches.append(receiver.receive([(datagram, PEER)]))
            exchange += [(way, datagram), *(("R>S", request) for request, _ in receiver.replies(0))]
    assert exchange == [line for line in captured("send_raw_recvt") if line[0] != "S>R_DROPPED"]
    batch = Batch.joined(batches)
    assert (len(batch.blocks), receiver.counts["recovered"]) == (1055, 1)
    (originals,) = WinReader(
        shared_data("win/ashio1999/991109.064607").read_bytes(), LocalClock(JST)
    ).pieces()
    for ours, theirs in zip(traces_of(batch), originals, strict=True):
        assert ours.start == theirs.start + SECOND
        assert np.array_equal(ours.samples, theirs.samples[ours.rate :][: len(ours.samples)])


def test_as_the_sender_we_send_what_send_raw_sent():
    (batch,) = WinReader(
        shared_data("win/ashio1999/991109.064607").read_bytes(), LocalClock(UTC)
    ).batches()
    bodies, numberer, owed = iter(Sender.bodies(batch.where(slice(18, None)))), Numberer(), None
    for way, datagram in captured("send_raw_recvt"):
        if way == "R>S":
            owed = numberer.resend(datagram[0])
        else:
            assert (owed or numberer.packet(next(bodies))) == datagram
            owed = None
    assert numberer.resend(3) is None


def test_control_packets_are_the_real_ones():
    control, receiver = dict(captured("control")), inlet(request_from="1", request=["0200", "0234"])
    assert Numberer().packet(b"\xff") == control["KEEPALIVE"]
    receiver.receive([(control["KEEPALIVE"], PEER)])
    assert [list(receiver.replies(now)) for now in (0, 0.5, 1)] == [
        [(control["REQ"], PEER)] * n for n in (1, 0, 1)
    ]
    assert receiver.counts == {"packets": 1, "keep-alives": 1}


def test_requests_come_in_parts_and_lapse():
    wishes = Wishes()
    for numbers, expected in ((list(range(1200)), list(range(1200))), ([], None), ([7], [7])):
        assert all(wishes.take(part, 0) for part in channel_request(numbers))
        assert wishes.numbers(9) == expected
    assert (wishes.numbers(10), wishes.take(b"REQ\0\0", 10)) == ([], False)


def test_gaps_wrap_round_and_a_long_one_brings_no_request():
    assert asked(Tracker(), 254, 1) == [255, 0]
    assert [len(asked(Tracker(), 0, n)) for n in (64, 65)] == [63, 0]


def test_overtaken_and_doubled_packets_cause_no_more_requests_and_a_restart_is_followed():
    tracker = Tracker()
    assert asked(tracker, 10, 12, 11, 12, 10, 13) == []
    assert asked(tracker, 0, 1, 2, 3, 5) == [4]


def test_a_request_is_repeated_until_it_is_answered_or_hopeless():
    tracker = Tracker()
    assert [asked(tracker, 0, 3), asked(tracker, now=0.05), asked(tracker, (4, 1), now=0.1)] == [
        [1, 2],
        [],
        [2],
    ]
    assert [asked(tracker, now=now) for now in (1, 2, 3, 4)] == [[2], [2], [], []]


def test_the_sender_keeps_250():
    numberer = Numberer()
    for number in range(300):
        numberer.packet(b"%d" % number)
    assert (numberer.resend(49), numberer.resend(50)) == (None, bytes([44, 50]) + b"50")


def test_old_packets_and_allowed_senders():
    old = b"\0\0" + NETWORK.second(10**9).frame(Form.OLD)[0]
    receiver = inlet(allow=["127.0.0.0/30"])
    batch = receiver.receive([(old, PEER), (old, ("127.0.0.9", 1))])
    assert (batch.blocks["second"].tolist(), receiver.counts["strangers"]) == ([10**9] * 3, 1)


@pytest.mark.parametrize("seed", range(5))
def test_malformed_datagrams_are_counted_and_harm_no_other(seed):
    random, receiver = np.random.default_rng(seed), inlet()
    good = [b"\0\0" + Sender.bodies(NETWORK.second(10**9 + n))[0] for n in range(3)]
    bad = [
        b"",
        b"\1",
        good[1][:15],
        good[1][:300],
        good[1][:5] + b"\xff" + good[1][6:],
        b"\0\0\xa0" + random.bytes(999),
    ]
    batch = receiver.receive(
        (datagram, PEER) for datagram in (good[0], *bad, b"\0\0\xa1" + bytes(20), good[2])
    )
    assert (receiver.counts["malformed"], receiver.counts["of other kinds"]) == (len(bad), 1)
    assert [(t.number, len(t.samples)) for t in traces_of(batch)] == [
        (0, 300),
        *[(n, 100) for n in (1, 1, 2, 2)],
    ]
