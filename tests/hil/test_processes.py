"""The commands as users run them: real processes, real ports, real signals."""

import json
import signal
import subprocess
from functools import partial

import numpy as np
import obspy
import pytest

from hil.agents import Agent, wait_until
from hil.line import LineSettings
from hil.realtime import Rig
from hil.settings import RigCable, RigModem, RigSettings
from protocol.mseed import write_mseed
from tests.support import noise, run, segment

RECORDING = segment(noise(30_000), stream="AA.ELSE.00.HHZ")
FETCH = ("fetch", "XX.TEST", "--start", "2026-01-01", "--end", "2026-01-02")
FAST = LineSettings(460_800, bit_error_rate=1e-5)


@pytest.fixture
def station(tmp_path):
    (tmp_path / "in.mseed").write_bytes(write_mseed(RECORDING))
    agent = Agent("station", tmp_path / "station")
    agent.run("init", "XX.TEST")
    agent.run("import", tmp_path / "in.mseed")
    return agent


@pytest.fixture
def centre(tmp_path):
    agent = Agent("centre", tmp_path / "centre")
    agent.run("init")
    return agent


def add(centre, station, *options):
    centre.run("station", "add", "XX.TEST", "--key-file", station.home / "station.key", *options)


def refusal(agent, *args):
    """The exit status and the one line that explains it."""
    result = run(agent.kind, "-C", agent.home, *args)
    (line,) = result.stderr.splitlines()
    return result.returncode, line


def assert_archived(centre):
    (trace,) = obspy.read(str(centre.home / "archive/*/*/*/HHZ.D/*"))
    assert trace.id == "XX.TEST.00.HHZ"
    assert np.array_equal(trace.data, RECORDING.samples)


def modems(port="pty", line=FAST, **options):
    options |= {"port": port, "training": 0.05}
    pair = {"c": RigModem(number="1", **options), "s": RigModem(number="2", line=line, **options)}
    return Rig(RigSettings(modem=pair))


@pytest.mark.parametrize("port", ["pty", "socket"])
def test_a_fetch_over_a_cable(station, centre, port):
    with Rig(RigSettings(cable={"c": RigCable(port, port, FAST)})) as rig:
        add(centre, station, "--port", rig.urls["c.a"], "--direct")
        with station.running("--port", rig.urls["c.b"], "--direct") as process:
            assert " 30000 samples" in centre.run(*FETCH)
            assert " 0 samples" in centre.run(*FETCH)
            answer = json.loads(centre.run("station", "ask", "XX.TEST", "--json"))
        assert process.returncode == 0
    assert_archived(centre)
    assert answer["holdings"][0]["end"] == "2026-01-01T00:05:00Z"
    assert centre.status()["stations"][0]["calls"] == station.status()["calls"] == 3


@pytest.mark.parametrize("port", ["pty", "rfc2217"])
def test_fetch_redials_a_cut_call_by_itself(station, centre, port):
    with modems(port, LineSettings(115_200, cut_after=[1.5])) as rig:
        with (centre.home / "centre.toml").open("a") as file:
            file.write(f'[[modem]]\nport = "/dev/absent"\n[[modem]]\nport = "{rig.urls["c"]}"\n')
        add(centre, station, "--number", "2")
        with station.running("--port", rig.urls["s"]):
            assert " 30000 samples" in centre.run(*FETCH, "--wait", 1)
    assert next(call.reason for call in rig.calls if call.connected) == "carrier lost"
    assert_archived(centre)


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_a_fetch_that_is_struck_hangs_up_and_resumes(station, centre, blow):
    with modems("rfc2217", LineSettings(115_200)) as rig, station.running("--port", rig.urls["s"]):
        add(centre, station, "--number", "2", "--port", rig.urls["c"])
        with subprocess.Popen(centre.command(*FETCH), stderr=subprocess.PIPE, text=True) as fetch:
            files = partial(centre.home.glob, "archive/*/*/*/*/*")
            wait_until(lambda: any(path.stat().st_size for path in files()), "the first samples")
            fetch.send_signal(blow)
            assert "Traceback" not in fetch.stderr.read()
        assert fetch.returncode != 0
        wait_until(lambda: rig.calls[0].ended, "the hang-up")
        assert " 30000 samples" not in centre.run(*FETCH, "--wait", 1)
    assert_archived(centre)


def test_recording_and_import_go_on_while_the_line_is_abused(station, tmp_path):
    (tmp_path / "more.mseed").write_bytes(write_mseed(segment(noise(500), stream="A.B..EHN")))
    (tmp_path / "live.mseed").write_bytes(write_mseed(segment(noise(20_000), stream="A.B..HHE")))
    with Rig(RigSettings(cable={"c": RigCable(line=FAST)})) as rig:
        options = ("--port", rig.urls["c.b"], "--direct", "--replay", tmp_path / "live.mseed")
        with station.running(*options, "--speed", 100) as process:
            with open(rig.urls["c.a"], "wb") as line:  # noqa: PTH123
                line.write(np.random.default_rng(0).bytes(50_000))
            assert "running agent" in station.run("import", tmp_path / "more.mseed")
            assert "already running" in refusal(station, "run", *options)[1]
            assert station.status()["running"]
            station.wait_for_log("the replay has ended", process)
    status = station.status()
    held = {stream["stream"][8:]: stream["seconds"] for stream in status["streams"]}
    # A health reading is taken if the run happens to cross a multiple of 100 s.
    held = {name: seconds for name, seconds in held.items() if not name.startswith(".U")}
    assert held == {".BHE": 195.4, ".EHN": 5, ".HHE": 200, ".LHE": 103, "00.HHZ": 300}
    assert not status["running"]


def test_a_wrong_key_gets_one_line(station, centre, tmp_path):
    other = Agent("station", tmp_path / "other")
    other.run("init", "XX.TEST")
    with modems() as rig, station.running("--port", rig.urls["s"]):
        add(centre, other, "--number", "2", "--port", rig.urls["c"])
        status, line = refusal(centre, *FETCH)
    assert (status, "wrong key" in line) == (1, True)
    assert len(rig.calls) == 1
    assert centre.status()["streams"] == []
    for key in (station.home / "station.key", centre.home / "keys/XX.TEST.key"):
        assert key.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("port", "words"),
    [("/dev/absent", "No such file"), ("/dev/null", "not a serial port"), ("gopher://x", "gopher")],
)
def test_a_wrong_port_gets_one_line(station, centre, port, words):
    add(centre, station, "--port", port, "--direct")
    for status, line in (refusal(centre, *FETCH), refusal(station, "run", "--port", port)):
        assert status in (1, 2)
        assert port in line
        assert words in line


def test_a_station_with_a_source_records_without_its_port(station, tmp_path):
    replay = ("--replay", tmp_path / "in.mseed", "--speed", 0)
    with station.running("--port", "/dev/absent", *replay) as process:
        station.wait_for_log("the replay has ended", process)
    assert station.log.read_text().count("/dev/absent") == 1
    assert len(station.status()["streams"]) == 3


def test_a_relative_port_in_the_settings_starts_from_the_home(station):
    (station.home / "station.toml").write_text('station = "XX.TEST"\nline.port = "modem.tty"')
    assert str(station.home / "modem.tty") in refusal(station, "run")[1]
