"""Too much and too fast, in a stream of samples: SeedLink, WIN and the digitizers."""

import socket
import threading
from contextlib import closing
from itertools import count
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

from centre_agent.config.serving import SeedLinkSource
from centre_agent.config.win import Route, WinPort, WinSettings
from centre_agent.relay import sockets
from centre_agent.relay.channels import MOST_CHANNELS, Channels, LiveChannel
from centre_agent.relay.inlet import Inlet
from centre_agent.relay.packets import KEEP_ALIVE, Numberer, Wishes, channel_request
from centre_agent.relay.route import LiveRoute
from centre_agent.relay.rules import RouteRules
from centre_agent.seedlink import server, source
from centre_agent.store.inventory.win_channels import Numbering
from centre_agent.store.schema import WinChannel
from hil.agents import free_port
from hil.digitizers.base import DigitizerSettings
from hil.digitizers.fixture import KINDS
from hil.win import Sender, WinNetwork
from native import win
from native.win import Batch
from protocol.errors import CallError
from protocol.mseed import write_mseed
from protocol.seedlink.client import Client, Subscription
from protocol.seedlink.packets import Packet, packet_v3, packet_v4, split_packets_v4
from protocol.seedlink.server import Dialogue
from protocol.streams import StreamId
from protocol.times import SECOND
from tests.centre_support import open_home
from tests.digitizer_support import START, decode, make
from tests.support import T0, noise, segment

GREETED = b"SeedLink v3.1\r\nLogger\r\nOK\r\nOK\r\n"


def record(stream, start=T0):
    return write_mseed(segment([1, 2, 3], start, stream=stream))


def test_a_seedlink_client_may_ask_for_only_so_much():
    dialogue, selectors = Dialogue(""), (b"SELECT" + b" *" * 100 + b"\r")
    list(dialogue.receive(b"SLPROTO 4.0\r"))
    assert set(dialogue.receive(b"STATION A\r" + selectors)) == {b"OK\r\n"}
    assert b"LIMIT at most 100 selectors" in next(dialogue.receive(b"SELECT *\r"))
    *_, last = dialogue.receive((b"STATION A\r" + selectors) * 1000)
    assert last == b"ERROR LIMIT at most 100000 selectors in all\r\n"
    *_, last = dialogue.receive(b"STATION A\r" * 9000)
    assert last == b"ERROR LIMIT at most 10000 stations\r\n"
    assert (list(dialogue.receive(b"END\r")), dialogue.is_streaming) == ([], True)
    with pytest.raises(CallError, match="longer than 255"):
        list(Dialogue("").receive(b"x" * 256))


def test_a_seedlink_client_may_talk_for_ever_only_in_keep_alives():
    def repeat(command):
        dialogue, lines = Dialogue(""), (command.ljust(254) + b"\r\n") * 16
        return sum(len(list(dialogue.receive(lines))) for _ in range(1000))

    assert repeat(b"INFO ID") == 16_000
    with pytest.raises(CallError, match="more than 4,000,000 bytes"):
        repeat(b"HELLO")


@pytest.fixture
def seedlink(tmp_path, monkeypatch):
    """A server whose clock moves on by `step` whenever it is read."""

    def connect(origin="127.0.0.1"):
        return socket.create_connection(("127.0.0.1", port), 20, (origin, 0))

    def greets(origin):
        with connect(origin) as client:
            client.sendall(b"HELLO\r\n")
            try:
                return client.recv(100).startswith(b"SeedLink")
            except ConnectionResetError:
                return False

    def monotonic():
        rig.now += rig.step
        return rig.now

    rig = SimpleNamespace(now=0, step=0, connect=connect, greets=greets)
    monkeypatch.setattr(server, "time", SimpleNamespace(monotonic=monotonic))
    monkeypatch.setattr(server, "_MOST_CONNECTS", 5)
    with open_home(tmp_path, sites={}) as home:
        rig.server, stopped = server.Server(home, str(port := free_port())), threading.Event()
        (thread := threading.Thread(target=rig.server.run, args=[stopped])).start()
        yield rig
        stopped.set()
        thread.join()


def test_the_seedlink_server_turns_away_an_address_that_connects_too_often(seedlink):
    assert [seedlink.greets("127.0.0.2") for _ in range(7)] == [True] * 5 + [False] * 2
    assert seedlink.server.counts()["SeedLink server"]["connected too often"] == 2
    assert seedlink.greets("127.0.0.1")


def test_the_seedlink_server_drops_a_client_that_never_ends_a_command(seedlink):
    seedlink.step = 121
    with seedlink.connect() as client:
        client.sendall(b"HEL")
        assert client.recv(1) == b""
    assert seedlink.greets("127.0.0.1")


def test_our_seedlink_client_gives_up_on_rubbish_but_not_on_noise_between_packets():
    with pytest.raises(CallError, match="no SeedLink server"):
        Client(lambda _: [], 0).receive(b"x" * 1001, 0)
    with pytest.raises(CallError, match="no packet"):
        split_packets_v4(packet_v4(1, bytes(2**24 + 1))[:100])
    client = Client(lambda _: [Subscription("XX.A")], 0)
    client.receive(GREETED, 0)
    for number in range(3):
        assert client.receive(bytes(900_000), 0) == []
        assert len(client.receive(packet_v3(number, record("XX.A..HHZ")), 0)) == 1
    with pytest.raises(CallError, match="1,000,000 bytes and no packet"):
        client.receive(bytes(1_100_000), 0)


def test_a_seedlink_source_keeps_its_known_streams_when_new_ones_never_end(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_MOST_STREAMS", 10)
    with open_home(tmp_path, "seedlink.ring_mb = 20", sites={}) as home:
        home.live_log.create()
        taker = source.Source(home, SeedLinkSource("127.0.0.1:1"))
        records = [*(record(f"XX.S{n}..HHZ") for n in range(50)), record("XX.S0..HHZ", START)]
        taker._store([Packet(*each) for each in enumerate(records)], 3, source.Held(home))
    assert taker.counts == {"records": 11, "of too many streams": 40}


def test_a_seedlink_source_starts_afresh_when_it_has_too_much_to_remember(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_MOST_SPANS", 20)
    monkeypatch.setattr(source, "_NOTE_SECONDS", -1)
    packets = (packet_v3(n, record("XX.A..HHZ", T0 + n * SECOND)) for n in range(20))
    near, far = socket.socketpair()
    with near, far, open_home(tmp_path, "seedlink.ring_mb = 20", sites={}) as home:
        home.live_log.create()
        far.sendall(GREETED + b"".join(packets))
        far.shutdown(socket.SHUT_WR)
        taker = source.Source(home, SeedLinkSource("127.0.0.1:1"))
        with pytest.raises(CallError, match="more than 20 pieces"):
            taker._collect(near)
        assert next(taker._subscriptions(3)).sequence == 20 == taker.counts["records"]


def test_win_senders_without_end_take_turns_at_resends_and_shut_nobody_out():
    inlet, senders = Inlet(WinPort("0"), WinSettings()), [("192.0.2.1", n) for n in range(20_000)]
    inlet.receive((b"\0\0" + KEEP_ALIVE, sender) for sender in senders)
    assert len(inlet._trackers) == 10_000
    inlet.receive((bytes([64, 64]) + KEEP_ALIVE, sender) for sender in senders[-200:])
    rounds = [list(inlet.replies(step / 10)) for step in range(7)]
    assert max(map(len, rounds)) < 2000 + 63
    assert len({request for asked in rounds for request in asked}) == 200 * 63
    (body,) = Sender.bodies(WinNetwork(noise(999), 3).second(T0 // SECOND))
    assert len(inlet.receive([(b"\0\0" + body, ("192.0.2.2", 1))]).blocks) == 3


def test_a_round_takes_only_so_many_win_bytes():
    endless = SimpleNamespace(recvfrom=lambda size: (Random(0).randbytes(65_000), ("192.0.2.1", 1)))
    inlet = Inlet(WinPort("0"), WinSettings())
    inlet.receive(sockets.waiting(endless))
    assert inlet.counts["packets"] == 33


def test_new_win_numbers_without_end_leave_room_for_those_of_the_table():
    def taken(numbers):
        return len(channels.name("XX", Batch(b"", win.make_blocks(0, numbers, 100))).blocks)

    row = WinChannel(station="XX.HUT", location="", channel="EHZ", is_fixed=False)
    channels = Channels({"XX": Numbering("XX", {0xFFFF: row})})
    assert taken(np.arange(45_000)) == MOST_CHANNELS - 1
    assert (channels.refused, taken([0, 0xFFFF, 0xFFFE])) == (5001, 2)


def test_new_win_rates_without_end_get_no_filters_without_end():
    rules = RouteRules(Route(["127.0.0.1:9"], rates=[100]), [])
    rates = [200, *range(32_000, 32_100), 200, 100]
    channels = [
        LiveChannel("XX", n, rate, StreamId("XX", f"S{n}", "", "HHZ"), None)
        for n, rate in enumerate(rates)
    ]
    with closing((route := LiveRoute(rules, "UTC")).outlets[0].socket):
        route.learn(channels)
    assert set(rules.refused) == {channel.stream for channel in channels[4:-2]}
    assert "XX.S4..HHZ has 32003 Hz, and no room is left" in rules.trouble


def test_a_route_resends_and_remembers_only_so_much():
    numberer, wishes = Numberer(), Wishes()
    numberer.packet(b"first")
    assert sum(bool(numberer.resend(number % 256)) for number in range(10_000)) == 4
    numbers = [numberer.packet(b"next")[0] for _ in range(63)]
    assert all(numberer.resend(number).endswith(b"next") for number in numbers)
    assert not wishes.take(b"REQ\0\0\1\0\1" + bytes(1026), 0)
    assert not wishes.take(b"REQ\0\0\1\xff\xff\0\0", 0)
    assert wishes.take(*channel_request([7]), 0)
    assert wishes.numbers(1) == [7]


@pytest.mark.parametrize(
    ("kind", "marks"),
    [
        ("gcf", b"G\0\4\0" * 5000),
        ("anyshake", b"\x01\xfe" + b"\xff" * 12),
        ("lines", b"9" * 20_000),
        ("shake", b"{'EHZ', 1" + b", 1" * 20_000 + b"}"),
    ],
    ids=["gcf", "anyshake", "lines", "shake"],
)
def test_a_digitizer_is_read_again_after_a_flood(tmp_path, kind, marks):
    def samples(flood):
        digitizer = KINDS[kind](DigitizerSettings(kind=kind), 0.0, START)
        digitizer.set_dtr(True, 0.0)
        reads = [digitizer.read(step / 4) for step in range(1, 60)]
        device, tally = make(kind, tmp_path)
        quiet = [b"\n", *[b""] * 10]
        return sum(map(len, decode(device, [*flood, *quiet, *reads]))), tally.garbage_bytes

    flood = [marks, *[b"x" * (1 << 16)] * 160]
    (clean, _), (taken, garbage) = samples([]), samples(flood)
    assert taken == clean > 0
    assert garbage >= sum(map(len, flood))


def test_a_station_keeps_its_known_streams_when_new_ones_never_end(tmp_path):
    device, tally = make("shake", tmp_path, rate=100)
    names = [*range(100), 0]
    lines = (b"{'%03d', %d, 1}\n" % (n, START // SECOND + t) for t, n in enumerate(names))
    assert (sum(map(len, decode(device, [b"".join(lines)]))), tally.bad_packets) == (17, 84)
    device, tally = make("seedlink", tmp_path)
    records = [*(record(f"XX.RIG..{n:03}") for n in range(300)), record("XX.RIG..000", START)]
    segments = decode(device, [GREETED, b"".join(map(packet_v3, count(), records))])
    assert (sum(map(len, segments)), tally.bad_packets) == (3 * 257, 44)
