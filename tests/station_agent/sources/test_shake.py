import socket
from ast import literal_eval
from random import Random

import pytest

from protocol.segment import TimingFlag, join
from protocol.times import SECOND, parse_time
from station_agent.sources.links import DatagramLink
from tests.digitizer_support import ADRIFT, START, Field, decode, make
from tests.support import shared_data


@pytest.mark.parametrize("disorder", [0, 12])
def test_a_real_datacast_in_order_or_shuffled_and_repeated(tmp_path, disorder):
    lines = shared_data("digitizers/shake-datacast-10s.txt").read_bytes().splitlines()
    lines = list(filter(None, lines))
    expected = {}
    for line in lines:
        channel, _, *counts = literal_eval(f"[{line.decode()[1:-1]}]")
        expected.setdefault(channel, []).extend(counts)
    random = Random(1)
    sent = list(enumerate(lines)) * (2 if disorder else 1)
    sent = [line for _, line in sorted(sent, key=lambda s: s[0] + random.uniform(0, disorder))]
    step = len(sent) // 40
    reads = [b"\n".join(sent[at : at + step]) + b"\n" for at in range(0, len(sent), step)]
    found = list(join(decode(make("shake", tmp_path)[0], reads)))
    assert len(found) == 4
    assert {s.stream.channel: s.samples.tolist() for s in found} == expected
    assert {(s.start, s.rate) for s in found} == {(parse_time("2020-01-30T08:26:50.003"), 100)}


@pytest.mark.parametrize("rate", [50, 100])
def test_lost_and_garbled_datagrams_leave_their_own_gaps(tmp_path, rate):
    faults = {"loss_rate": 0.03, "damage_rate": 0.03, "garbage_rate": 0.03, "swap_rate": 0.1}
    field = Field(tmp_path, "shake", rate=rate, **faults).run(100)
    assert 0.88 < len(field.counts("EHZ")) / field.digitizer.taken < 0.99
    assert field.misplaced("EHZ") == 0 < field.tally.bad_packets
    assert {segment.rate for segment in field.segments} == {rate}


@pytest.mark.parametrize(
    "datagram",
    [b"TERM", b"{'EHZ', 1.0}", b"{'EHZ', nan, 1}", b"{'EHZ', 1.0, 9999999999}", b"\xff{"],
)
def test_other_datagrams_are_counted_and_stop_nothing(tmp_path, datagram):
    source, tally = make("shake", tmp_path)
    (found,) = decode(source, [datagram + b"\n", b"{'EHZ', 1580372810.003, 1, -2}\n"])
    assert (found.samples.tolist(), tally.bad_packets) == ([1, -2], 1)


def test_on_the_shake_itself_a_boot_with_no_clock_moves_its_stamps_too(tmp_path):
    stored = START + 500 * SECOND
    field = Field(tmp_path, "shake", {"channels": ["EHZ"]}, newest=lambda stream: stored)
    field.host_state = lambda now: ADRIFT
    (found,) = join(field.run(10).segments)
    assert (found.start, found.timing.flags) == (stored + 60 * SECOND, TimingFlag.QUESTIONABLE)


@pytest.mark.parametrize(("sender", "heard"), [(None, b"a\n"), ("127.0.0.2", b"")])
def test_only_the_named_sender_is_heard(sender, heard):
    link = DatagramLink(("127.0.0.1", 0), sender)
    with socket.socket(type=socket.SOCK_DGRAM) as shake:
        shake.sendto(b"a", link._socket.getsockname())
    assert link.read(5) == heard
    link.close()
