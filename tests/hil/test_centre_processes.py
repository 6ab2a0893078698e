"""`run` as an operator runs it: real processes, ports, signals, mail server and database."""

import json
import os
import subprocess
from contextlib import ExitStack

import numpy as np
import obspy
import pytest

from hil.agents import Agent, wait_until
from hil.line import LineSettings
from hil.realtime import Rig
from hil.settings import RigCable, RigModem, RigSettings
from protocol.mseed import write_mseed
from protocol.times import SECOND
from tests.centre_support import BOSO, BOSO_TIME, PostOffice, letter
from tests.postgres import Postgres
from tests.support import noise, run, segment, system_program

START = (BOSO_TIME // SECOND - 300) * SECOND
TRACES = [segment(noise(20_000, n), START, 20, f"XX.JIZ..BH{c}") for n, c in enumerate("ENZ")]
ALL = ("--start", "1994-06-29", "--end", "1994-06-30")
REPORTS_RULE = """
[[fetch]]
min_latitude = 33.7
max_latitude = 37.3
min_longitude = 136.7
max_longitude = 141.7
max_depth = 200
min_magnitude = 3
"""


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def set_up(stack, folder, baud):
    """A station behind modem 9, modems 1 and 2 for centres, and a cable from a locator."""
    modems = {n: RigModem(number=n, training=0.05, line=LineSettings(baud)) for n in "129"}
    rig = stack.enter_context(Rig(RigSettings(modem=modems, cable={"c": RigCable("pty", "pty")})))
    station = Agent("station", folder / "station")
    station.run("init", "XX.JIZ")
    (folder / "in.mseed").write_bytes(b"".join(map(write_mseed, TRACES)))
    station.run("import", folder / "in.mseed")
    stack.enter_context(station.running("--port", rig.urls["9"], "--baud", baud))
    return rig


def centre(folder, name, settings, port, baud, more=""):
    (folder / name).mkdir()
    modem = f'[[modem]]\nport = "{port}"\nbaud = {baud}\n{more}'
    (folder / name / "centre.toml").write_text("pull = []\n" + settings + modem)  # at any hour
    agent = Agent("centre", folder / name)
    place = ("--latitude", 34.913, "--longitude", 138.997, "--elevation", 263)
    agent.run(
        "station",
        "add",
        "XX.JIZ",
        "--key-file",
        folder / "station/station.key",
        "--number",
        9,
        *place,
    )
    return agent


def listed(agent, what):
    return json.loads(agent.run(what, "--json"))


def assert_whole(home):
    found = obspy.read(str(home / "archive/*/*/*/*/*")).merge(-1).sort()
    assert [trace.data.tolist() for trace in found] == [part.samples.tolist() for part in TRACES]


def test_the_1995_example_from_the_serial_feed_to_sac_files_and_an_alert(stack, tmp_path):
    rig, office = set_up(stack, tmp_path, 115_200), stack.enter_context(PostOffice(tmp_path))
    settings = f"""
events.stale_days = inf
bulletins.serial = [{{port = "{rig.urls["c.a"]}", quiet_seconds = 0.3}}]
mailing_list = [{{name = "all", to = ["all@net.example"]}}]
{REPORTS_RULE}{office.settings}"""
    agent = centre(tmp_path, "centre", settings, rig.urls["1"], 115_200, "answer = true\n")
    with agent.running() as process:
        agent.wait_for_log("listening for bulletins", process)
        locator = os.open(rig.urls["c.b"], os.O_WRONLY | os.O_NOCTTY)
        stack.callback(os.close, locator)
        os.write(locator, BOSO.replace("\n", "\r\n").encode())
        folder = agent.home / "events/19940629T020159"
        wait_until(
            lambda: office.received and (folder / "event.xml").exists(), "the alert and the files"
        )
        assert "XX.JIZ: 31800 samples" in agent.run("fetch", "XX.JIZ", *ALL)  # through `run`
        assert "run is not running" not in agent.run("status")
    assert (process.returncode, "Traceback" in agent.log.read_text()) == (0, False)

    (alert,) = office.received
    assert "1994/06/29 02:01:59.66 UTC 34.961N 139.866E  51.5KM M 4.7" in alert.get_content()
    (job,) = listed(agent, "queue")
    start, end = (obspy.UTCDateTime(job[edge]) for edge in ("start", "end"))
    assert (job["state"], end - start) == ("done", 470)
    assert start - obspy.UTCDateTime(ns=BOSO_TIME) == pytest.approx(94.9 / 5 - 60, abs=0.05)
    traces = obspy.read(folder / "*.sac").sort()
    for trace, recorded in zip(traces, TRACES, strict=True):
        assert np.array_equal(
            trace.data, recorded.slice(recorded.index_from(start.ns)).samples[:9400]
        )
        header = [trace.stats.sac[name] for name in ("evla", "evlo", "evdp", "mag", "stla", "stel")]
        assert header == pytest.approx([34.961, 139.866, 51.5, 4.7, 34.913, 263])


def test_sigterm_hangs_up_and_sigkill_loses_nothing(stack, tmp_path):
    rig = set_up(stack, tmp_path, 115_200)
    agent = centre(tmp_path, "centre", "calls.retry_seconds = 1\n", rig.urls["1"], 115_200)
    agent.run("queue", "add", "XX.JIZ", *ALL)
    for channel, stop in (("Z", subprocess.Popen.terminate), ("E", subprocess.Popen.kill)):
        with agent.running() as process:
            wait_until(
                lambda c=channel: list(agent.home.glob(f"archive/*/*/*/BH{c}.D/*")), "samples"
            )
            stop(process)
            assert process.wait() == (0 if channel == "Z" else -9)
        if channel == "Z":
            assert rig.calls[0].reason in ("caller hung up", "called end hung up")
    assert "run is not running" in run("centre", "-C", agent.home, "status", "--check").stdout
    with agent.running():
        wait_until(lambda: listed(agent, "queue")[0]["state"] == "done", "the rest")
    assert_whole(agent.home)
    outcomes = [call["outcome"] for call in listed(agent, "calls")]
    assert (outcomes[0], "the centre stopped during the call" in outcomes) == (
        "the centre was stopped",
        True,
    )


def test_two_hosts_on_postgres_through_an_outage(stack, tmp_path):
    rig, server = set_up(stack, tmp_path, 115_200), stack.enter_context(Postgres())
    settings = (
        f'database = "{server.new_database()}"\nshared = "../shared"\ncalls.retry_seconds = 1\n'
    )
    one, two = (centre(tmp_path, name, settings, rig.urls[name], 115_200) for name in "12")
    with one.running() as first, two.running() as second:
        one.run("queue", "add", "XX.JIZ", *ALL)
        wait_until(lambda: list(tmp_path.glob("shared/archive/*/*/*/*/*")), "the first samples")
        server.stop()
        result = run(
            "centre", "-C", one.home, "import", "-", "--delivery", input=letter(BOSO).decode()
        )
        assert (result.returncode, "secret" in result.stderr, result.stderr.count("\n")) == (
            75,
            False,
            1,
        )
        server.start()
        wait_until(lambda: listed(two, "queue")[0]["state"] == "done", "the rest")
        assert len(two.status()["running"]) == 2
    assert (first.returncode, second.returncode) == (0, 0)
    assert_whole(tmp_path / "shared")
    assert "Traceback" not in one.log.read_text() + two.log.read_text()
    (one.home / "centre.toml").write_text(settings.replace("../shared", "."))
    assert (
        "not the folder that this database belongs with"
        in run("centre", "-C", one.home, "status").stderr
    )


def test_systemd_accepts_the_unit(tmp_path):
    agent = Agent("centre", tmp_path / "my 100% centre")
    agent.run("init")
    (unit := tmp_path / "seisdial-centre.service").write_text(agent.run("unit"))
    verify = [system_program("systemd-analyze", "systemd"), "verify", unit]
    result = subprocess.run(verify, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
