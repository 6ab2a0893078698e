"""The files that ObsPy tests its readers with, beside ObsPy's own reading."""

import io
import shutil
from pathlib import Path

import numpy as np
import obspy
import pytest

from centre_agent.store.importing import import_data
from protocol.errors import FormatError
from protocol.spans import ALL_TIME
from protocol.streams import StreamId

pytestmark = pytest.mark.filterwarnings("ignore")

SHIPPED = Path(obspy.__file__).parent


def shipped(read, kind, *globs):
    """Each file with its bytes and what ObsPy reads in it: None if it cannot."""
    for path in sorted(path for glob in globs for path in SHIPPED.glob(glob)):
        if path.is_file():
            data = path.read_bytes()
            try:
                yield path.name, data, read(io.BytesIO(data), kind)
            except Exception:
                yield path.name, data, None


def assert_archived(archive, trace):
    """Some segment has the trace's first sample on time, and all its samples follow."""
    segments = archive.read(StreamId.parse(trace.id), ALL_TIME)
    start = trace.stats.starttime.ns
    for number, segment in enumerate(segments):
        first = segment.index_from(start - 1000)
        if first < len(segment) and abs(segment.time_of(first) - start) <= 1000:
            samples = np.concatenate([later.samples for later in segments[number:]])[first:]
            if np.array_equal(samples[: len(trace)], trace.data, equal_nan=True):
                assert float(segment.rate) == pytest.approx(trace.stats.sampling_rate, rel=1e-7)
                return
    pytest.fail(f"{trace} is not in the archive")


@pytest.mark.parametrize(("kind", "least"), [("MSEED", 60), ("SAC", 6)])
def test_waveforms(home, kind, least):
    compared = 0
    for name, data, traces in shipped(obspy.read, kind, f"io/{kind.lower()}/tests/data/**/*"):
        traces = [t for t in traces or [] if len(t) and t.data.dtype.kind != "S"]
        traces = [t for t in traces if t.stats.station.isalnum() and t.stats.sampling_rate]
        shutil.rmtree(home.archive.root)
        home.archive.root.mkdir()
        try:
            import_data(data, home.archive, home.inventory)
        except FormatError:
            assert not traces, name
        for trace in traces:
            assert_archived(home.archive, trace)
        compared += bool(traces)
    assert compared >= least


def test_stationxml(home):
    compared = 0
    globs = ("io/stationxml/tests/data/*", "core/data/*.xml")
    for name, data, inventory in shipped(obspy.read_inventory, "STATIONXML", *globs):
        try:
            import_data(data, home.archive, home.inventory)
        except FormatError:
            assert not inventory or not inventory.get_contents()["stations"], name
            continue
        assert "nothing new" in import_data(data, home.archive, home.inventory).summary
        for network in inventory:
            for station in network:
                assert home.inventory.site(f"{network.code}.{station.code}")
                for theirs in station:
                    codes = (network.code, station.code, theirs.location_code, theirs.code)
                    if len(network.code) > 2 or len(station.code) > 5:
                        continue
                    time = theirs.start_date.ns if theirs.start_date else 0
                    ours = home.inventory.channel(StreamId(*codes), time)
                    assert (ours.azimuth, ours.dip) == (theirs.azimuth, theirs.dip), name
                    assert ours.position.longitude == theirs.longitude
                    if theirs.response and theirs.response.response_stages:
                        assert home.inventory.stationxml(ours.stream, time) == data
                    compared += 1
    assert compared >= 15
