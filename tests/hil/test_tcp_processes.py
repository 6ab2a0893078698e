"""Care from afar, with real processes over loopback TCP."""

import json
import re
import socket

import numpy as np
import obspy
import pytest

from hil.agents import Agent, free_port, wait_until
from protocol.mseed import write_mseed
from tests.support import T0, noise, run, segment

DAY = ("--start", "2026-01-01", "--end", "2026-01-02")


@pytest.fixture
def agents(tmp_path):
    station, centre = Agent("station", tmp_path / "s"), Agent("centre", tmp_path / "c")
    station.run("init", "XX.TEST")
    centre.run("init")
    return station, centre


def configure(station, text):
    (station.home / "station.toml").write_text(f'station = "XX.TEST"\n{text}')


def add(station, centre, *options):
    centre.run("station", "add", "XX.TEST", "--key-file", station.home / "station.key", *options)


def address(agent):
    wait_until(lambda: "listening on" in agent.log.read_text(), "the listener")
    return re.findall(r"listening on (\S+)", agent.log.read_text())[-1]


def archived(centre):
    files = list(centre.home.glob("archive/2026/*/*/HHZ.D/X*"))
    return obspy.read(str(files[0])).merge(-1).sort() if files else obspy.Stream()


def write(station, samples, start=T0):
    (station.home / "in.mseed").write_bytes(write_mseed(segment(samples, start)))
    return station.home / "in.mseed"


def test_settings_change_from_afar_and_a_bad_change_rolls_back(agents):
    station, centre = agents
    port = free_port()
    configure(station, f'tcp.listen = "{port}"')
    add(station, centre, "--port", f"socket://127.0.0.1:{port}", "--direct")
    with station.running() as process:
        assert centre.run("station", "set", "XX.TEST", "trigger.on=7") == "trigger.on = 7\n"
        cut = ("station", "set", "XX.TEST", f"tcp.listen='{free_port()}'", "--trial", 4)
        result = run("centre", "-C", centre.home, *cut)
        assert (result.returncode, "undone after 4 s" in result.stderr) == (1, True)
        station.wait_for_log("were undone", process)
        assert "were undone" in centre.run("station", "log", "XX.TEST", "-n", 5)
        result = run("centre", "-C", centre.home, "station", "set", "XX.TEST", "line.buad=1")
        assert (result.returncode, "did you mean baud" in result.stderr) == (1, True)
    assert station.status()["remote_changes"] == {"trigger.on": 7}
    with station.running():
        answer = json.loads(centre.run("station", "ask", "XX.TEST", "--json"))
    assert (answer["restarts"], answer["notices"]) == (1, 1)
    assert ["undone" in notice["text"] for notice in centre.status()["notices"]] == [True]
    assert abs(answer["clock_offset"]) <= answer["clock_uncertainty"] + 0.01


def test_a_trigger_calls_home_and_an_order_runs_out_of_patience(agents):
    station, centre = agents
    samples = np.random.default_rng(0).normal(0, 50, 20_000)
    samples[6000:6300] *= 50
    add(station, centre, "--calls-in")
    with centre.running("--listen", 0):
        home = f'[call_home]\naddress = "{address(centre)}"\nevery_hours = 0.01\n'
        configure(station, f"trigger.after = 5\n{home}")
        with station.running("--replay", write(station, samples.astype(np.int32)), "--speed", 50):
            wait_until(lambda: archived(centre), "the trigger's samples")
            wait_until(lambda: "called:" in centre.log.read_text(), "the end of the call")
            (trace,) = archived(centre)
            assert np.array_equal(trace.data, samples.astype(np.int32)[3001:][: len(trace)])
            result = run("centre", "-C", centre.home, "fetch", "XX.TEST", *DAY, "--patience", 0.3)
            assert (result.returncode, "did not call in" in result.stderr) == (1, True)
    assert [notice["text"] for notice in centre.status()["notices"]] == ["trigger on HHZ"]


@pytest.mark.parametrize("opener", ["station", "centre"])
def test_a_live_stream_heals_after_the_centre_is_killed(agents, opener):
    station, centre = agents
    samples, port = noise(60_000), free_port()
    station.run("import", write(station, samples[:50_000]))
    replay = ("--replay", write(station, samples[50_000:], T0 + 500 * 10**9), "--speed", 20)
    if opener == "station":
        configure(
            station, f'tcp.live_seconds = 0.2\ncall_home = {{address = "{port}", stay_up = true}}'
        )
        add(station, centre, "--calls-in")
    else:
        configure(station, f'tcp = {{live_seconds = 0.2, listen = "{port}"}}')
        add(station, centre, "--port", f"socket://127.0.0.1:{port}", "--direct", "--live")
    listen = ("--listen", port) * (opener == "station")
    with station.running(*replay):
        with centre.running(*listen) as first:
            wait_until(lambda: archived(centre), "the first samples")
            first.kill()
        with centre.running(*listen) as second:
            wait_until(lambda: sum(map(len, archived(centre))) >= len(samples), "all samples")
            assert "is running" in centre.run("station", "log", "XX.TEST")
            assert "= 0.3" in centre.run("station", "set", "XX.TEST", "tcp.live_seconds=0.3")
        assert second.returncode == 0
    (trace,) = archived(centre)
    assert np.array_equal(trace.data, samples)


def test_idle_and_babbling_connections_cost_only_themselves(agents):
    station, centre = agents
    station.run("import", write(station, noise(1000)))
    with station.running("--listen", 0):
        host, port = address(station).split(":")
        add(station, centre, "--port", f"socket://{host}:{port}", "--direct")
        with (
            socket.create_connection((host, port)),
            socket.create_connection((host, port)) as babbler,
        ):
            babbler.sendall(np.random.default_rng(0).bytes(50_000))
            assert " 1000 samples" in centre.run("fetch", "XX.TEST", *DAY)
        taken = run("centre", "-C", centre.home, "run", "--listen", port)
    assert (taken.returncode, "already in use" in taken.stderr) == (1, True)
    assert "Traceback" not in station.log.read_text()


def test_systemd_hears_that_the_agent_is_ready_and_well(agents, tmp_path, monkeypatch):
    station, _ = agents
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        name = f"seisdial-test-{free_port()}"
        manager.bind(f"\0{name}")
        manager.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
        with station.running("--listen", 0):
            assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
