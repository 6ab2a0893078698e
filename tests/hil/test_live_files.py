"""A live station's day files: left alone during their day, and packed after it."""

from functools import partial

import numpy as np
import obspy
import pytest

from centre_agent.dialup.calllog import CallRecord
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.reception import Reception
from centre_agent.store.schema import Dialup
from hil.agents import Agent, free_port, wait_until
from hil.line import LineSettings
from hil.pair import Pair
from protocol.calls import Caller
from protocol.mseed import write_mseed
from tests.support import noise, segment

TRACE = segment(noise(30_000, step=30))


def day_file(home):
    return home / "archive/2026/XX/TEST/HHZ.D/XX.TEST..HHZ.D.2026.001"


def test_a_stream_only_appends_through_backfill_health_checks_and_its_end(tmp_path):
    with Pair(tmp_path, LineSettings(), direct=True) as pair:
        pair.centre.archive.add([TRACE.slice(2000, 3000)])  # so the backfill comes out of order
        pair.record([TRACE.slice(0, 3000)])
        path = day_file(pair.centre.path)
        with path.open("rb") as first:
            reception = Reception(pair.centre, pair.port, unmetered=True)
            pair.bench.plug(Caller(reception.answer, None), pair.centre_end)
            hail = partial(pair.switchboard.hail, stay_up=True)
            pair.bench.plug(Caller(hail, None), pair.station_end)
            pair.bench.run(seconds=700)
            reception.ended()
            assert first.read() == path.read_bytes()
        assert pair.is_exact([TRACE.slice(0, 3000)])


@pytest.mark.parametrize("is_live", [False, True])
def test_only_a_dial_up_stations_file_is_sorted_after_a_call(tmp_path, is_live):
    with Pair(tmp_path, LineSettings(), direct=True) as pair:
        Directory(pair.centre).add(Dialup(station="XX.TEST", is_live=is_live), pair.desk.key)
        for part in TRACE.slice(1000), TRACE.slice(0, 1000):
            pair.centre.archive.add([part])
        CallRecord(pair.centre, "XX.TEST", "TCP").close(None, 1, 0, 0)
        assert len(obspy.read(day_file(pair.centre.path))) == 1 + is_live


@pytest.mark.parametrize("way", ["run", "archive rebuild"])
def test_what_a_release_has_left_loose_is_packed(tmp_path, way):
    centre = Agent("centre", tmp_path / "centre")
    centre.run("init")
    (path := day_file(centre.home)).parent.mkdir(parents=True)
    path.write_bytes(b"".join(write_mseed(TRACE.slice(n, n + 200)) for n in range(0, 30_000, 200)))
    centre.run("archive", "rebuild", "--changed")
    assert path.stat().st_size > 2 * len(write_mseed(TRACE))
    if way == "run":
        with centre.running():
            wait_until(lambda: path.read_bytes() == write_mseed(TRACE), "the repacking")
    else:
        centre.run(*way.split())
    assert path.read_bytes() == write_mseed(TRACE)


def test_a_live_stations_file_ends_as_tight_as_a_fetched_one(tmp_path):
    def held():
        return path.exists() and path.stat().st_size and sum(map(len, obspy.read(path)))

    station, port = Agent("station", tmp_path / "station"), free_port()
    station.run("init", "XX.TEST")
    settings = f'station = "XX.TEST"\ntcp = {{live_seconds = 0.1, listen = "{port}"}}'
    (station.home / "station.toml").write_text(settings)
    (tmp_path / "in.mseed").write_bytes(write_mseed(trace := TRACE.slice(0, 12_000)))
    live, fetching = (Agent("centre", tmp_path / name) for name in ("live", "fetching"))
    reached = "--key-file", station.home / "station.key", "--port", f"socket://127.0.0.1:{port}"
    for centre, more in (live, ["--live"]), (fetching, []):
        centre.run("init")
        centre.run("station", "add", "XX.TEST", *reached, "--direct", *more)
    (live.home / "centre.toml").write_text("detect.live = false")
    path = day_file(live.home)
    with station.running("--replay", tmp_path / "in.mseed", "--speed", 10):
        with live.running():
            wait_until(lambda: held() == len(trace), "all samples")
        fetching.run("fetch", "XX.TEST", "--start", "2026-01-01", "--end", "2026-01-02")
    live.run("archive", "rebuild")
    assert path.stat().st_size <= 1.15 * day_file(fetching.home).stat().st_size
    (found,) = obspy.read(path)
    assert np.array_equal(found.data, trace.samples)
