import io
import json
import urllib.request
from pathlib import Path
from urllib.error import HTTPError

import numpy as np
import obspy
import pytest
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException, FDSNRequestTooLargeException
from obspy.io.quakeml.core import _validate
from obspy.io.stationxml.core import validate_stationxml

from centre_agent.feeds.intake import Intake
from centre_agent.store.importing import import_data
from hil.win import WinNetwork
from protocol.times import SECOND
from tests.centre_support import BOSO, open_home
from tests.site_support import serving
from tests.support import T0, noise, segment

START = obspy.UTCDateTime(ns=T0)
LONG = segment(noise(400_000), T0 - 2000 * SECOND, stream="XX.NEAR..HHZ")
PARTS = [segment(noise(n), T0 + t * SECOND, 20, "XX.FAR.00.BHZ") for t, n in ((0, 200), (20, 600))]
STATIONXML = Path(obspy.__file__).parent / "core/data/BW_GR_misc.xml"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    settings = "http = {most_mb = 0.5, most_events = 300, most_responses = 70, most_spans = 2}"
    with open_home(tmp_path_factory.mktemp("centre"), settings) as home:
        home.archive.add([LONG, *PARTS])
        import_data(STATIONXML.read_bytes(), home.archive, home.inventory)
        home.win_files().import_table(WinNetwork(noise(9), 66).table().encode())
        rows = "".join(
            f"2020-01-01 {n // 60}:{n % 60:02},{n / 10},179.5,10,{n / 100}\n" for n in range(300)
        )
        for text in (BOSO, f"time,lat,lon,depth,mag\n{rows}"):
            Intake(home).take(text.encode(), "test")
        with serving(home) as site:
            yield site.url


@pytest.fixture(scope="module")
def client(url):
    return Client(url)


def get(url, path, body=None):
    try:
        with urllib.request.urlopen(f"{url}/fdsnws/{path.replace('/', '/1/', 1)}", body) as reply:
            return reply.status, reply.read()
    except HTTPError as error:
        with error:
            return error.code, error.read()


def test_obspy_finds_the_services_without_a_warning(url, recwarn):
    client = Client(url)
    assert {"dataselect", "station", "event"} <= client.services.keys()
    assert (
        client.services["available_event_contributors"],
        client.get_webservice_version("station"),
    ) == ({"NIED"}, [1, 1, 0])
    assert [str(w.message) for w in recwarn if w.category is UserWarning] == []


def test_optional_parameters(url, client):
    held = client.get_stations(
        level="channel", matchtimeseries=True, starttime=START, endtime=START + 5
    )
    assert sorted(held.get_contents()["channels"]) == ["XX.FAR.00.BHZ", "XX.NEAR..HHZ"]
    assert len(client.get_events(limit=2, includearrivals=True, includeallorigins=True)) == 2
    assert get(url, "availability/query?limit=" + "9" * 23)[0] == 400


def test_waveforms_are_cut_to_the_sample_across_midnight(url, client):
    (trace,) = client.get_waveforms("XX", "NEAR", "", "HHZ", START - 600, START + 600)
    assert np.array_equal(trace.data, LONG.samples[140_000:260_001])
    _, data = get(
        url,
        "dataselect/query?net=xx&sta=N*,Q&loc=--&cha=?HZ&start=2026-01-01T00:00:01.005&end=2026-01-01T00:00:02Z",
    )
    assert np.array_equal(obspy.read(io.BytesIO(data))[0].data, LONG.samples[200_101:200_201])


def test_bulk_gaps_and_nothing(client):
    lines = [
        ("XX", "FAR", "00", "BHZ", START, START + 99),
        ("XX", "FAR", "*", "*", START + 5, START + 25),
    ]
    assert [len(trace) for trace in client.get_waveforms_bulk(lines)] == [200, 600]
    assert [len(t) for t in client.get_waveforms(*lines[0], longestonly=True)] == [600]
    with pytest.raises(FDSNNoDataException):  # a window within a gap
        client.get_waveforms("XX", "FAR", "*", "*", START + 11, START + 19)
    with pytest.raises(FDSNRequestTooLargeException):
        client.get_waveforms("*", "*", "*", "*", START - 9999, START + 9999)


def test_imported_stationxml_comes_back_with_its_responses(client):
    ours, theirs = (
        client.get_stations(network="BW,GR", level="response"),
        obspy.read_inventory(STATIONXML),
    )
    assert sorted(ours.get_contents()["channels"]) == sorted(theirs.get_contents()["channels"])
    for name, time in (
        ("BW.RJOB..EHZ", "2007-01-01"),
        ("BW.RJOB..EHZ", "2010-01-01"),
        ("GR.FUR..BHN", "2010-01-01"),
    ):
        time = obspy.UTCDateTime(time)
        assert ours.get_response(name, time) == theirs.get_response(name, time)
    then = client.get_stations(
        station="RJOB", channel="EHZ", starttime=obspy.UTCDateTime("2010-01-01"), level="channel"
    )
    assert [(c.end_date, c.response) for c in then[0][0]] == [(None, None)]


def test_a_channel_table_serves_for_removing_the_response(client):
    inventory = client.get_stations_bulk(
        [("XX", "S0000", "", "EHZ", START, START + 1)], level="response"
    )
    header = {
        "network": "XX",
        "station": "S0000",
        "channel": "EHZ",
        "sampling_rate": 100,
        "starttime": START,
    }
    trace = obspy.Trace(2000 * np.sin(2 * np.pi * 20 * np.arange(2000) / 100), header)
    assert trace.remove_response(inventory).data[500:1500].std() * 2**0.5 == pytest.approx(
        1e-6, rel=0.01
    )


@pytest.mark.parametrize("level", ["network", "station", "channel"])
def test_every_level_is_valid_and_the_same_as_text(url, client, level):
    document = get(url, f"station/query?level={level}")[1]
    assert validate_stationxml(io.BytesIO(document)) == (True, ())
    xml, text = (
        obspy.read_inventory(io.BytesIO(document)),
        client.get_stations(level=level, format="text"),
    )
    assert xml.get_contents()[f"{level}s"] == text.get_contents()[f"{level}s"]
    assert [len(network) for network in xml] == ([0] * 3 if level == "network" else [1, 2, 25])


def test_stations_by_place_and_channels_that_only_the_archive_knows(client):
    near = client.get_stations(latitude=35, longitude=139, maxradius=0.5, level="channel")
    assert near.get_contents()["channels"] == ["XX.NEAR..HHZ"]
    assert [
        station.code for station in client.get_stations(minlongitude=145, maxlongitude=-170)[0]
    ] == ["OCEAN"]


def test_events(url, client):
    (event,) = client.get_events(minmagnitude=4, starttime=obspy.UTCDateTime("1994-01-01"))
    assert (event.origins[0].depth, event.focal_mechanisms[0].principal_axes.p_axis.plunge) == (
        51_500,
        16,
    )
    assert len(client.get_events(eventid=str(event.resource_id))) == 1
    assert [
        e.magnitudes[0].mag for e in client.get_events(orderby="magnitude", limit=2, offset=2)
    ] == [2.99, 2.98]
    assert len(client.get_events(latitude=0, longitude=-179.5, maxradius=1.1)) == 5
    document = get(url, "event/query?minlon=170&maxlon=-170")[1]
    assert (_validate(io.BytesIO(document)), document.count(b"<event ")) == (True, 300)
    (back,) = obspy.read_events(
        io.StringIO(get(url, "event/query", b"format=text\nminmag=4")[1].decode()), "EVENTTXT"
    )
    assert (back.origins[0].time, back.magnitudes[0].mag) == (event.origins[0].time, 4.7)


def test_availability(url):
    def lines(path, body=None):
        return [
            line.split() for line in get(url, f"availability/{path}", body)[1].decode().splitlines()
        ]

    times = [f"2026-01-01T00:00:{second}0000Z" for second in ("00.00", "09.95", "20.00", "49.95")]
    assert lines("query?sta=FAR") == [
        [
            "#Network",
            "Station",
            "Location",
            "Channel",
            "Quality",
            "SampleRate",
            "Earliest",
            "Latest",
        ],
        *(["XX", "FAR", "00", "BHZ", "D", "20.0", *pair] for pair in (times[:2], times[2:])),
    ]
    assert (
        lines("query", b"mergegaps=10\nmerge=quality,samplerate\nXX FAR * *")[1][4:] == times[::3]
    )
    assert [line[-2] for line in lines("extent?orderby=timespancount")] == ["TimeSpans", "1", "2"]
    assert lines("query?sta=NEAR&format=geocsv")[4][0].startswith("Network|Station")
    (source,) = json.loads(get(url, "availability/query?sta=FAR&format=json")[1])["datasources"]
    assert (source["samplerate"], source["timespans"]) == (20, [times[:2], times[2:]])
    request = get(url, "availability/query?sta=FAR&format=request")[1]
    assert [
        len(trace) for trace in obspy.read(io.BytesIO(get(url, "dataselect/query", request)[1]))
    ] == [200, 600]


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("dataselect/query?net=XX", None, 400, "starttime and endtime"),
        ("dataselect/query?start=2026-01-02&end=2026-01-01", None, 400, "before the start"),
        ("dataselect/query?start=yesterday", None, 400, "must be a dateTime"),
        (
            "dataselect/query?sta=Q&start=2026-01-01&end=2026-01-02&nodata=404",
            None,
            404,
            "nothing matches",
        ),
        ("dataselect/query", b"XX A", 400, "not NET STA LOC CHA"),
        ("dataselect/query", b"XX A * * * *\n" * 10_001, 413, "10,000 lines"),
        ("station/query?netwrok=XX", None, 400, "did you mean network"),
        ("station/query?net=XX&network=YY", None, 400, "twice"),
        ("station/query?net=../x", None, 400, "not a list of codes"),
        ("station/query?level=response", None, 413, "70 responses"),
        ("station/query?net=ZZ", None, 204, ""),
        ("event/query?minlat=91", None, 400, "from -90 to 90"),
        ("event/query?minmag=nan", None, 400, "must be a double"),
        ("event/query", None, 413, "300 events"),
        ("availability/query", None, 413, "2 spans"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals_name_their_cause(url, path, body, status, cause):
    found, text = get(url, path, body)
    assert (found, cause in text.decode()) == (status, True)
