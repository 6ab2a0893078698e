import io
from datetime import UTC
from pathlib import Path

import obspy
import pytest
from obspy.io.quakeml.core import _validate

from centre_agent.earth.zones import JST, zone
from centre_agent.formats.dates import parse_moment
from centre_agent.formats.event_csv import is_event_table, read_event_csv
from centre_agent.formats.information import read_information
from centre_agent.formats.quakeml import read_quakeml, write_quakeml
from protocol.errors import FormatError
from protocol.times import parse_time
from tests.centre_support import BOSO, BOSO_TIME
from tests.support import shared_data

QUAKEML = Path(obspy.__file__).parent / "io/quakeml/tests/data"


@pytest.mark.parametrize(
    "text",
    [
        "1994-06-29T02:01:59.66Z",
        "1994-06-29 11:01:59,660+09:00",
        "1994/6/29 11:01:59.66 JST",
        "19940629T020159.66",
        "29.06.1994 02:01:59.66",
        "6/29/1994 2:01:59.66 AM",
        "29 Jun 1994 02:01:59.66 GMT",
        "June 29, 1994 02:01:59.66",
        "1994年6月29日2時01分59.66秒",
    ],
)
def test_spellings_of_a_time(text):
    assert parse_moment(text, UTC) == BOSO_TIME


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01/02/2024 10:00", "day or month first"),
        ("2026-10-25 02:30", "change of the clocks"),
        ("1994-06-31 02:01", "not a date"),
        ("1994-06-29", "not a date"),
        ("0994-06-29 02:01", "out of range"),
    ],
)
def test_times_that_are_not_guessed(text, cause):
    with pytest.raises(FormatError, match=cause):
        parse_moment(text, zone("Europe/Berlin"))


@pytest.mark.parametrize(
    "text",
    [
        "time,latitude,longitude,depth_km,magnitude\n1994-06-29T02:01:59.66Z,34.961,139.866,51.5,4.7",
        "Events\n\nDate;Time (JST);Lat;Lon;Depth;Mag\n"
        "29.06.1994;11:01:59,66;34,961;139,866;51,5;4,7",
        "year month day hour min sec lat lon depth_m M\n"
        "1994 6 29 2 1 59.66 34.961 139.866 51500 4.7",
        "#EventID|Time|Latitude|Longitude|Depth/km|Author|MagType|Magnitude\n"
        "a1|1994-06-29T02:01:59.66|34.961|139.866|51.5|X|ML|4.7",
    ],
)
def test_tables(text):
    (h,) = read_event_csv(text.encode("utf-16"), UTC).hypocentres
    assert (h.time, h.latitude, h.longitude, h.depth, h.magnitude) == (
        BOSO_TIME,
        34.961,
        139.866,
        51.5,
        4.7,
    )


def test_a_bad_row_costs_only_itself_and_one_date_settles_the_others():
    rows = ["01/02/2024 09:00,1,2,", "02/13/2024 09:00,1,2,3", "02/13/2024 09:00,1,2,47", "x,1,2,3"]
    bulletin = read_event_csv("\n".join(["time,lat,lon,mag", *rows]).encode(), JST)
    assert [h.time for h in bulletin.hypocentres] == [
        parse_time("2024-01-02"),
        parse_time("2024-02-13"),
    ]
    assert [problem[:6] for problem in bulletin.problems] == ["line 4", "line 5"]


@pytest.mark.parametrize(
    "name", ["amatrice_2016", "calaveras_1984", "northridge_1994", "whataroa_2013"]
)
def test_real_catalogues(name):
    data = shared_data(f"detection/{name}/events.csv").read_bytes()
    bulletin = read_event_csv(data, UTC)
    expected = [obspy.UTCDateTime(line.split(",")[1]).ns for line in data.decode().splitlines()[1:]]
    assert ([h.time for h in bulletin.hypocentres], bulletin.problems) == (expected, [])


@pytest.mark.parametrize(
    "name", ["iris_events.xml", "neries_events.xml", "qml-example-1.2-RC3.xml"]
)
def test_agencies_quakeml_reads_as_in_obspy(name):
    found = read_quakeml((QUAKEML / name).read_bytes()).hypocentres
    assert [(h.time, h.latitude, h.depth * 1000, h.magnitude) for h in found] == [
        (
            e.origins[0].time.ns,
            e.origins[0].latitude,
            pytest.approx(e.origins[0].depth),
            e.magnitudes[0].mag,
        )
        for e in obspy.read_events(QUAKEML / name)
    ]


def test_our_quakeml_is_valid_and_reads_back():
    (h,) = read_information(BOSO, JST).hypocentres
    document = write_quakeml([("19940629T020159", h)])
    assert _validate(io.BytesIO(document), verbose=True)
    (back,) = read_quakeml(document).hypocentres
    assert (back.time, back.depth, back.stations, back.mechanism) == (h.time, 51.5, 87, h.mechanism)
    with pytest.raises(FormatError, match="faulty QuakeML"):
        read_quakeml(document[:-200])


def test_magnitudes_under_their_own_names_and_a_column_of_zones():
    data = b"time,tz,lat,lon,Magnitude (ML),Mw,station\n1994-06-29 11:01:59.66,JST,35,139,4.5,,HUT"
    (h,) = read_event_csv(data, UTC).hypocentres
    assert (h.time, h.magnitude, h.magnitude_type) == (BOSO_TIME, 4.5, "ML")
    assert is_event_table(data)
    assert not is_event_table(b"station,lat,lon,depth,date\nHUT,35,139,100,2020-01-01")
