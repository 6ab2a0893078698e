"""A release's station and today's centre, and the other way round, as real processes."""

import json

import numpy as np
import obspy
import pytest

from hil.agents import Agent, free_port, wait_until
from hil.line import LineSettings
from hil.realtime import Rig
from hil.settings import RigModem, RigSettings
from protocol.mseed import write_mseed
from protocol.times import SECOND
from tests.support import T0, noise, segment

DAY = ("--start", "2026-01-01", "--end", "2026-01-02")
START = T0 + 1_234_000


@pytest.fixture(params=["station", "centre"], ids=lambda kind: f"released {kind}")
def agents(request, release, tmp_path):
    station, centre = (
        (release.agent if kind == request.param else Agent)(kind, tmp_path / kind)
        for kind in ("station", "centre")
    )
    station.run("init", "XX.TEST")
    centre.run("init")
    return station, centre


def add(station, centre, *options):
    centre.run("station", "add", "XX.TEST", "--key-file", station.home / "station.key", *options)


def configure(station, text):
    (station.home / "station.toml").write_text(f'station = "XX.TEST"\n{text}')


def recording(station, samples, start=START):
    (path := station.home / f"{start}.mseed").write_bytes(write_mseed(segment(samples, start)))
    return path


def archived(centre):
    files = list(centre.home.glob("archive/2026/*/*/HHZ.D/X*"))
    is_begun = files and files[0].stat().st_size
    return obspy.read(files[0]).merge(-1).sort() if is_begun else obspy.Stream()


def assert_archived(centre, samples, start=START):
    (trace,) = archived(centre)
    assert (trace.id, trace.stats.starttime.ns) == ("XX.TEST..HHZ", start)
    assert np.array_equal(trace.data, samples)


def test_a_fetch_through_modems_on_a_noisy_line(agents):
    station, centre = agents
    samples = noise(30_000)
    samples[7000:7003] = [2**31 - 1, -(2**31), 0]
    station.run("import", recording(station, samples))
    line = LineSettings(460_800, bit_error_rate=1e-5)
    modems = {
        "centre": RigModem(number="1", training=0.05),
        "station": RigModem(number="2", training=0.05, line=line),
    }
    with Rig(RigSettings(modem=modems)) as rig, station.running("--port", rig.urls["station"]):
        add(station, centre, "--number", "2", "--port", rig.urls["centre"])
        assert " 30000 samples" in centre.run("fetch", "XX.TEST", *DAY)
    assert_archived(centre, samples)


def test_a_station_calls_home_with_its_trigger(agents):
    station, centre = agents
    samples = np.random.default_rng(0).normal(0, 50, 12_000).astype(np.int32)
    samples[6000:6300] *= 50
    add(station, centre, "--calls-in")
    with centre.running("--listen", port := free_port()):
        configure(station, f'trigger.after = 5\ncall_home.address = "{port}"')
        with station.running("--replay", recording(station, samples), "--speed", 100):
            wait_until(lambda: "called:" in centre.log.read_text(), "the end of the call")
    assert [notice["text"] for notice in centre.status()["notices"]] == ["trigger on HHZ"]
    (trace,) = archived(centre)
    first = round((trace.stats.starttime.ns - START) * 100 / SECOND)
    assert first < 6000 < 6300 < first + len(trace)
    assert_archived(centre, samples[first:][: len(trace)], START + first * SECOND // 100)


def test_a_live_stream_with_its_backfill_status_and_settings(agents):
    station, centre = agents
    samples, port = noise(30_000), free_port()
    station.run("import", recording(station, samples[:20_000]))
    configure(station, f'tcp = {{live_seconds = 0.2, listen = "{port}"}}')
    add(station, centre, "--port", f"socket://127.0.0.1:{port}", "--direct", "--live")
    live = recording(station, samples[20_000:], START + 200 * SECOND)
    with station.running("--replay", live, "--speed", 15), centre.running():
        wait_until(lambda: sum(map(len, archived(centre))) >= len(samples), "all samples")
        assert centre.run("station", "set", "XX.TEST", "trigger.on=7") == "trigger.on = 7\n"
        answer = json.loads(centre.run("station", "ask", "XX.TEST", "--json"))
        assert "is running" in centre.run("station", "log", "XX.TEST")
    assert_archived(centre, samples)
    held = {holding["stream"]: holding["end"] for holding in answer["holdings"]}
    assert held["XX.TEST..HHZ"].startswith("2026-01-01T00:05:00")
    assert station.status()["remote_changes"] == {"trigger.on": 7}
