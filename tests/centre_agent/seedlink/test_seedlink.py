import contextlib
import io
import socket
import threading
from contextlib import ExitStack
from itertools import islice
from types import SimpleNamespace

import numpy as np
import obspy
import pytest
from obspy.clients.seedlink.basic_client import Client as BasicClient
from obspy.clients.seedlink.easyseedlink import EasySeedLinkClient
from seedlink_client import Protocol, SeedLink

from centre_agent.config.serving import SeedLinkSource
from centre_agent.formats.entries import entries_of
from centre_agent.live.log import FINAL, FIRST, Provenance
from centre_agent.seedlink.server import Server
from centre_agent.seedlink.source import Source
from centre_agent.seedlink.transfer import Transfer
from hil.agents import free_port, wait_until
from protocol.errors import CallError
from protocol.host.tasks import Tasks
from protocol.seedlink.selectors import Selector, selects
from protocol.seedlink.server import Dialogue, Wish
from protocol.spans import ALL_TIME
from protocol.streams import StreamId
from protocol.times import DAY, SECOND
from tests.centre_support import Clock, open_home
from tests.support import T0, noise, segment

Z, N = (segment(noise(30_000, n), stream=f"XX.A.00.HH{c}") for n, c in enumerate("ZN"))
OTHER = segment(noise(9000, 2), stream="YY.B..HHZ")
START = obspy.UTCDateTime(ns=T0)
VERSIONS = pytest.mark.parametrize("protocol", [Protocol.V3, Protocol.V4])


class Centre:
    def __init__(self, stack, path):
        self.home = stack.enter_context(open_home(path, clock=Clock(T0 + DAY), sites={}))
        self.home.live_log.create()
        self.port, self._stack = free_port(), stack
        self.serve()

    def serve(self):
        stopped = threading.Event()
        thread = threading.Thread(target=Server(self.home, str(self.port)).run, args=[stopped])
        thread.start()
        self.stop = lambda: (stopped.set(), thread.join())
        self._stack.callback(self.stop)

    def live(self, *segments):
        self.home.live_log.append(entries_of(segments), Provenance.WIN)

    def take_from(self, other, **settings):
        source = Source(self.home, SeedLinkSource(f"127.0.0.1:{other.port}", **settings))
        self._stack.callback((tasks := Tasks([source])).stop)
        return source, tasks

    def samples(self):
        pages = self.home.live_log.cursor(FINAL, 0).pages()
        records = b"".join(page.entries["record"].tobytes() for page in pages)
        return sum(map(len, obspy.read(io.BytesIO(records)))) if records else 0


@pytest.fixture
def make(tmp_path):
    with ExitStack() as stack:
        yield lambda name="a": Centre(stack, tmp_path / name)


def traces(packets):
    return obspy.read(io.BytesIO(b"".join(bytes(p.payload) for p in packets))).merge(-1).sort()


def test_obspy_gets_a_window_that_is_partly_archived_and_partly_not(make):
    centre = make()
    centre.home.archive.add([Z.slice(0, 10_000), OTHER])
    centre.live(Z.slice(10_000, 20_000), N)
    centre.home.archiver.drain()
    centre.live(Z.slice(20_000, 25_000))
    centre.home.archive.add([Z.slice(20_000, 25_000)])  # as if the archiver had just been there
    centre.live(Z.slice(25_000))
    client = BasicClient("127.0.0.1", centre.port, timeout=20)
    (trace,) = client.get_waveforms("XX", "A", "00", "HHZ", START + 5, START + 280)
    assert np.array_equal(trace.data, Z.samples[500:28_001])
    assert client.get_info(level="channel") == [
        ("XX", "A", "00", "HHN"),
        ("XX", "A", "00", "HHZ"),
        ("YY", "B", "", "HHZ"),
    ]
    assert len(client.get_waveforms("*", "*", "*", "HH?", START, START + 9)) == 3


def test_obspys_streaming_client_gets_live_and_backfilled_data(make):
    class Listener(EasySeedLinkClient):
        def on_data(self, trace):
            received.append(trace)
            if sum(map(len, received)) == 2000:
                raise EOFError  # ObsPy's own terminate() waits for a time-out

        def run(self):
            with contextlib.suppress(EOFError):
                super().run()

    centre, received = make(), obspy.Stream()
    client = Listener(f"127.0.0.1:{centre.port}", autoconnect=False)
    client.conn.timeout = 20
    client.connect()
    client.select_stream("XX", "A", "HHZ")
    (thread := threading.Thread(target=client.run, daemon=True)).start()
    for probe in range(200):  # until the transfer has begun
        if not received:
            centre.live(Z.slice(probe, probe + 1))
            thread.join(0.3)
    received.clear()
    centre.live(Z.slice(5000, 6000), N, OTHER)
    centre.home.archive.add([Z.slice(4000, 5000)], publish=True)
    thread.join(20)
    client.close()
    assert np.array_equal(received.merge()[0].data, Z.samples[4000:6000])


def test_a_window_at_the_present_waits_for_a_slow_stream(make):
    centre, slow = make(), segment(noise(300, 3), rate=1, stream="XX.A.00.LHZ")
    centre.home.clock.time = T0 + 291 * SECOND
    centre.home.archive.add([Z, slow.slice(0, 282)])
    dialogue = SimpleNamespace(version=4, is_dialup=False)
    dialogue.wishes = [Wish("XX_A", start=T0 + 288 * SECOND, end=T0 + 290 * SECOND)]
    pieces = Transfer(centre.home, dialogue).pieces()
    assert [bool(piece) for piece in islice(pieces, 3)] == [True, False, False]
    centre.live(slow.slice(282, 292))
    assert [b"LHZ" in piece for piece in pieces] == [True]


def test_a_number_from_a_log_that_was_lost_gets_all_of_the_new_one(make):
    centre = make()
    centre.live(Z)
    with SeedLink("127.0.0.1", centre.port, protocol=Protocol.V4, dialup=True) as client:
        client.add_stream("XX_A", "HHZ", seqnum=FIRST + 10**6)
        assert np.array_equal(traces(client.collect(reconnect=False))[0].data, Z.samples)


@VERSIONS
def test_numbers_survive_a_restart(make, protocol):
    def fetch(sequence):
        with SeedLink("127.0.0.1", centre.port, protocol=protocol, dialup=True) as client:
            client.add_stream("XX_A", "HHZ", seqnum=sequence)
            return list(client.collect(reconnect=False))

    centre = make()
    centre.live(N.slice(0, 9), Z.slice(0, 9000), OTHER)
    first = fetch(FIRST if protocol is Protocol.V4 else 1)
    centre.stop()
    centre.live(Z.slice(9000))
    centre.serve()
    rest = fetch(first[-1].seqnum)
    numbers = [packet.seqnum for packet in first + rest]
    assert numbers == sorted(set(numbers))
    assert np.array_equal(traces(first + rest)[0].data, Z.samples)


@VERSIONS
def test_windows_wildcards_and_info_for_earthscopes_client(make, protocol):
    centre = make()
    centre.home.archive.add([Z, N])
    centre.live(OTHER)
    with SeedLink("127.0.0.1", centre.port, protocol=protocol) as client:
        info = client.info_dict("STREAMS")
        stations = info.get("seedlink", info)["station"]
        assert [len(station["stream"]) for station in stations] == [2, 1]
        client.add_stream("*_*", "HHZ")
        client.set_timewindow("2026-01-01T00:00:10Z", "2026-01-01T00:00:20Z")
        packets = list(client.collect(reconnect=False))
    archived, live = traces(packets)
    assert np.array_equal(archived.data, Z.samples[1000:2001])
    assert live.stats.starttime <= START + 10 < START + 20 <= live.stats.endtime < START + 25
    assert protocol is Protocol.V3 or [p.seqnum for p in packets] == sorted(
        {p.seqnum for p in packets}
    )


def test_a_client_that_does_not_read_costs_only_itself(make):
    centre, lots = make(), entries_of([Z])
    for _ in range(300):
        centre.home.live_log.append(lots, Provenance.WIN)
    with socket.create_connection(("127.0.0.1", centre.port)) as stuck:
        stuck.sendall(b"DATA 000001\r")
        centre.live(OTHER)
        with SeedLink("127.0.0.1", centre.port) as client:
            client.add_stream("YY_B", "HHZ", all_data=True)
            packets = list(islice(client.collect(), len(entries_of([OTHER]))))
        assert np.array_equal(traces(packets)[0].data, OTHER.samples)
        assert stuck.recv(8) == b"SL000001"


@pytest.mark.parametrize("version", [3, 4])
def test_our_client_backfills_resumes_and_does_not_loop(make, version):
    a, b = make(), make("b")
    a.home.archive.add([Z.slice(0, 10_000)])
    a.live(Z.slice(10_000, 20_000))
    _, tasks = b.take_from(a, backfill_hours=25, version=version)
    wait_until(lambda: b.samples() == 20_000, "the backfill")
    tasks.stop()
    a.live(Z.slice(20_000), N)
    b.take_from(a, version=version)
    echo, _ = a.take_from(b, backfill_hours=25, version=version)
    wait_until(lambda: b.samples() >= 60_000, "the rest")
    b.live(OTHER)
    wait_until(lambda: a.samples() >= 59_000, "the other way")
    assert echo.counts["records"] == len(entries_of([OTHER]))
    for centre in (a, b):
        centre.home.archiver.drain()
        for true in (Z, N, OTHER):
            assert np.array_equal(
                centre.home.archive.read(true.stream, ALL_TIME)[0].samples, true.samples
            )
    assert (a.samples(), b.samples()) == (59_000, 69_000)


def test_a_step_back_upstream_is_kept(make):
    a, b = make(), make("b")
    a.live(Z.slice(0, 1000), segment(noise(1000, 5), T0 + 5 * SECOND, stream=str(Z.stream)))
    b.take_from(a, backfill_hours=25)
    wait_until(lambda: b.samples() == 2000, "both passes", 10)


def say(dialogue, text):
    return b"".join(dialogue.receive(text.encode())).decode().split("\r\n")[:-1]


def test_the_spellings_of_real_clients():
    dialogue = Dialogue("Us")
    commands = "station  A XX\rSELECT 00HH?.D\nDATA 0x1b\r\n"
    commands += "STATION B\rFETCH 100001B 2024,1,2,3,4,5\rNOPE\rBATCH\rNOPE\r"
    assert say(dialogue, commands + "STATION C XX\rTIME 2024,01,02,03,04,05\rEND\r") == [
        "OK"
    ] * 5 + ["ERROR", "OK"]
    assert [(wish.stations, wish.sequence) for wish in dialogue.wishes] == [
        ("XX_A", 27),
        ("*_B", 27),
        ("XX_C", None),
    ]
    assert (dialogue.is_streaming, dialogue.is_dialup) == (True, True)


def test_version_4_names_its_errors():
    commands = "SLPROTO 4.0\rEND\rAUTH JWT x\rSTATION XX_A\r"
    commands += "SELECT *:decimated\rDATA x\rDATA ALL 2026-01-02 2026-01-01\r"
    replies = [
        " ".join(reply.split()[:2]).removeprefix("ERROR ")
        for reply in say(Dialogue("Us"), commands)
    ]
    assert replies == [
        "OK",
        "UNEXPECTED",
        "UNSUPPORTED",
        "OK",
        "UNSUPPORTED",
        "ARGUMENTS",
        "ARGUMENTS",
    ]
    with pytest.raises(CallError, match="longer than"):
        say(Dialogue("Us"), "x" * 256)


@pytest.mark.parametrize(
    ("v3", "v4", "wanted"),
    [
        ("HHZ", "*_H_H_Z", [1, 1, 0]),
        ("??HH?.D", "*_H_H_?.2D", [1, 1, 0]),
        ("--???", "_*", [0, 1, 1]),
        ("00HHZ", "00_H_H_Z", [1, 0, 0]),
        ("!HHZ", "!*_H_H_Z", [0, 0, 1]),
        ("???.L", "*.2L", [0, 0, 0]),
        (".D", "*", [1, 1, 1]),
    ],
)
def test_selectors(v3, v4, wanted):
    streams = [StreamId.parse(f"XX.A.{name}") for name in ("00.HHZ", ".HHZ", ".LHN")]
    for selector in (Selector.v3(v3), Selector.v4(v4)):
        assert [selects([selector], stream) for stream in streams] == wanted
