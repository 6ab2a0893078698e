"""The station's Kermit server, against C-Kermit and beside Seisdial's own calls."""

import io
import re
from contextlib import contextmanager

import numpy as np
import obspy
import pytest

from hil.agents import Agent, wait_until
from hil.line import LineSettings
from hil.pair import Pair, bare_desk
from hil.realtime import Rig
from hil.settings import RigCable, RigModem, RigSettings
from protocol.kermit.channel import KermitSettings
from protocol.kermit.receiver import Receiver
from protocol.kermit.server import Server
from protocol.mseed import write_mseed
from protocol.times import SECOND
from station_agent.config import LineSettings as StationLine
from station_agent.home import Home
from station_agent.kermit import BufferShelf
from station_agent.switchboard import Switchboard
from tests.kermit_support import NO_AUTOSTART, c_kermit, driven, on_cable, wire
from tests.rig_support import Console
from tests.support import T0, noise, segment

VERTICAL = segment(noise(12_000), stream="XX.TEST.00.HHZ")
SLOW = [segment(noise(50, n), T0 + n * 70 * SECOND, 1, "XX.TEST..LHZ") for n in (0, 1)]
WHOLE = "XX.TEST.00.HHZ_20260101T000000_20260101T000200.mseed"
FAST = 921_600


@pytest.fixture(scope="module")
def buffer(tmp_path_factory):
    buffer = Home.create(tmp_path_factory.mktemp("station"), "XX.TEST").open_buffer()
    for recorded in (VERTICAL, *SLOW):
        buffer.add(recorded)
    buffer.flush()
    return buffer


def switchboard(buffer, key=bytes(32), **settings):
    line = StationLine(kermit=True, **settings)
    return Switchboard(bare_desk(buffer, key), line)


@contextmanager
def cable(buffer, line=None, port="pty", **settings):
    line = line or LineSettings(FAST)
    with (
        Rig(RigSettings(cable={"c": RigCable(b=port, line=line)})) as rig,
        driven(switchboard(buffer, direct=True, **settings).terminal(), rig.urls["c.a"]),
    ):
        yield rig.urls["c.b"]


def assert_holds(source, *segments):
    traces = obspy.read(source)
    assert [(t.id, t.stats.starttime.ns) for t in traces] == [
        (str(s.stream), s.start) for s in segments
    ]
    assert all(np.array_equal(t.data, s.samples) for t, s in zip(traces, segments, strict=True))


@pytest.mark.parametrize(
    "commands",
    [
        "",
        "fast",
        "cautious",
        "robust",
        "set block-check 1, set window 1, set receive packet-length 70",
        "set block-check 2, set window 31, set receive packet-length 9024",
        "set block-check blank-free-2, set repeat counts off, set attributes off",
        "set file type text, set transfer mode manual, set file names converted",
        "set parity even",
        "set parity odd, set window 4",
        "set parity mark, set receive padding 3",
        "set parity space, set block-check 2",
    ],
)
def test_c_kermit_gets_exact_samples_with_any_settings(buffer, tmp_path, commands):
    settings = filter(None, commands.split(", "))
    with cable(buffer) as url:
        output = c_kermit(url, tmp_path, NO_AUTOSTART, *settings, f"get {WHOLE}", "finish")
    assert "<failed>" not in output
    assert_holds(tmp_path / WHOLE, VERTICAL)


@pytest.mark.parametrize(
    ("line", "port", "path"),
    [
        (LineSettings(FAST), "socket", "8bit"),
        (LineSettings(FAST, bit_error_rate=5e-5, seed=1), "socket", "8bit"),
        (LineSettings(FAST, bit_error_rate=5e-5, loss_rate=1e-4, seed=2), "pty", "8bit"),
        (LineSettings(FAST, seven_bit=True, xonxoff=True), "pty", "7bit"),
        (LineSettings(FAST, xonxoff=True), "pty", "xonxoff"),
    ],
)
def test_c_kermit_gets_exact_samples_over_any_line(buffer, tmp_path, line, port, path):
    with cable(buffer, line, port, path=path) as url:
        output = c_kermit(url, tmp_path, f"get {WHOLE}")
    assert "<ok>" in output
    assert_holds(tmp_path / WHOLE, VERTICAL)


def test_c_kermit_is_told_of_a_garbled_get_and_can_try_again(buffer, tmp_path, monkeypatch):
    receive, garbled = Server.receive, []

    def garble_once(server, data, now):
        if b"HHZ" in data and not garbled:
            garbled.append(data := data.replace(b"HHZ", b"HHY"))
        receive(server, data, now)

    monkeypatch.setattr(Server, "receive", garble_once)
    with cable(buffer) as url:
        output = c_kermit(url, tmp_path, NO_AUTOSTART, f"get {WHOLE}", f"get {WHOLE}")
    assert "<failed> the line garbled that" in output
    assert_holds(tmp_path / WHOLE, VERTICAL)


def test_listed_names_can_be_got_and_wildcards_give_a_file_for_each_stream(buffer, tmp_path):
    with cable(buffer) as url:
        listing = c_kermit(url, tmp_path, NO_AUTOSTART, "remote directory *.lh?", "remote space")
        names = re.findall(r"\S+\.mseed", listing)
        output = c_kermit(
            url,
            tmp_path,
            NO_AUTOSTART,
            f"mget {' '.join(names)} status.txt",
            "get /binary xx.test.*_20260101t000030_20260101t000130.MSEED",
            "remote help",
        )
    assert "station: XX.TEST" in listing
    assert "<failed>" not in listing + output
    assert "remote directory" in output
    assert (
        (tmp_path / "status.txt")
        .read_bytes()
        .startswith(
            b"station: XX.TEST\nstarted: 2026-01-01T00:00:00Z\nnotices: 0\ntroubles: none\n"
        )
    )
    for name, recorded in zip(names, SLOW, strict=True):
        assert_holds(tmp_path / name, recorded)
    window = "_20260101T000030_20260101T000130.mseed"
    assert_holds(tmp_path / f"XX.TEST.00.HHZ{window}", VERTICAL.slice(3000, 9000))
    assert_holds(tmp_path / f"XX.TEST..LHZ{window}", SLOW[0].slice(30), SLOW[1].slice(0, 20))


def test_anything_else_is_refused_with_its_reason(buffer, tmp_path):
    refusals = {
        "send commands.ksc": "takes no files",
        "remote delete *": "deletes nothing",
        f"get /delete {WHOLE}": "deletes nothing",
        f"get /binary /delete {WHOLE}": "deletes nothing",
        "remote host true": "runs no commands",
        "remote cd ..": "no folders",
        "remote mkdir new": "read-only",
        "remote who": "lacks that command",
        "get ../station.key": "no paths",
        "get station.key": "no such file",
        "get *_20260101T000000_20261301T000000.mseed": "must be times",
        "get *_20260102T000000_20260101T000000.mseed": "must be after",
        "get *_20250101T000000_20250102T000000.mseed": "nothing of that window",
        "get *.BHZ_20260101T000000_20260102T000000.mseed": "no stream matches",
    }
    with cable(buffer) as url:
        output = c_kermit(url, tmp_path, NO_AUTOSTART, *refusals)
    for reason, line in zip(refusals.values(), re.findall("<failed>.*", output), strict=True):
        assert reason in line
    assert [path.name for path in tmp_path.iterdir()] == ["commands.ksc"]


def test_c_kermit_dials_the_real_agent_and_logs_in(tmp_path):
    (tmp_path / "in.mseed").write_bytes(write_mseed(VERTICAL))
    station = Agent("station", tmp_path / "station")
    station.run("init", "XX.TEST")
    station.run("import", tmp_path / "in.mseed")
    (station.home / "station.toml").write_text(
        'station = "XX.TEST"\n[line]\nkermit_user = "jo"\nkermit_password = "Se#cret"'
    )
    modems = {
        "pc": RigModem(number="1", training=0),
        "hut": RigModem(number="2", training=0, ring_period=0.5, line=LineSettings(115_200)),
    }
    with (
        Rig(RigSettings(modem=modems)) as rig,
        station.running("--port", rig.urls["hut"], "--kermit") as process,
    ):
        dial = ("output ATD2\\13", "input 20 CONNECT")
        commands = (f"get {WHOLE}", "remote login jo Se#cret", f"get {WHOLE}", "bye")
        output = c_kermit(rig.urls["pc"], tmp_path, *dial, *commands)
        station.wait_for_log("a Kermit call ended after 1 files", process)
        wait_until(lambda: rig.calls[0].ended, "the call's end")
    assert re.findall(r"<(\w+)>", output) == ["ok", "ok", "failed", "ok", "ok", "ok"]
    assert_holds(tmp_path / WHOLE, VERTICAL)


@pytest.fixture
def pair(tmp_path, request):
    with Pair(tmp_path, LineSettings(38_400), direct=request.param) as pair:
        pair.record([VERTICAL])
        key = (pair.centre.path / "keys" / "XX.TEST.key").read_text()
        board = switchboard(pair.buffer, bytes.fromhex(key), baud=38_400, direct=request.param)
        pair.bench.plug(board.terminal(), pair.station_end)
        yield pair


def begin_get(pair):
    Console(pair.bench, pair.centre_end).type(wire("R", WHOLE.encode()), 0.005)
    receiver = Receiver(KermitSettings(baud=38_400))
    pair.bench.plug(on_cable(receiver), pair.centre_end)
    return receiver


@pytest.mark.parametrize("pair", [True], indirect=True)
def test_on_a_cable_each_kind_of_caller_takes_over_from_one_that_vanished(pair):
    pair.dial()
    pair.bench.run(seconds=1)
    abandoned = begin_get(pair)
    pair.bench.run(seconds=3)
    assert 0 < abandoned.size < len(write_mseed(VERTICAL))
    outcome = pair.call()
    assert (outcome.failure, outcome.archived_at[0] < 3) == (None, True)
    assert np.array_equal(pair.archived()[0].samples, VERTICAL.samples)
    receiver = begin_get(pair)
    assert pair.bench.run(lambda: receiver.finished, 15)
    assert_holds(io.BytesIO(receiver.files[0].data), VERTICAL)


@pytest.mark.parametrize("pair", [False], indirect=True)
def test_a_silent_caller_is_hung_up_on_and_the_centre_still_gets_through(pair):
    caller = Console(pair.bench, pair.centre_end)
    caller.type(b"ATD5551\r")
    caller.time_until(b"CONNECT")
    assert 60 < caller.time_until(b"NO CARRIER") < 65
    assert pair.call().samples == len(VERTICAL)


def test_without_the_setting_kermit_gets_no_answer(tmp_path):
    with Pair(tmp_path, LineSettings(), direct=True) as pair:
        assert Console(pair.bench, pair.centre_end).ask(wire("I") + wire("G", b"D"), 30) == b""


def test_a_long_window_is_made_piece_by_piece(tmp_path):
    buffer = Home.create(tmp_path, "XX.TEST").open_buffer()
    buffer.add(recorded := segment(noise(600_000)))
    buffer.flush()
    (file,) = BufferShelf(buffer, dict).files("*_20260101_20260102")
    blocks = list(file.blocks)
    assert max(map(len, blocks)) < sum(map(len, blocks)) / 8
    assert_holds(io.BytesIO(b"".join(blocks)), recorded)
