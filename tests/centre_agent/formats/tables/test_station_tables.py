import pytest

from centre_agent.formats.metadata import Position
from centre_agent.formats.model import read_model
from centre_agent.formats.options import ImportOptions
from centre_agent.formats.station_csv import read_station_csv
from centre_agent.formats.table import NoHeaderError
from protocol.errors import FormatError
from protocol.spans import Span
from protocol.times import LIMIT, parse_time

SITE = Position(36.649333, -139.459667, 720)


def read(text, *columns, **options):
    told = tuple(tuple(column.split("=")) for column in columns)
    metadata = read_station_csv(text.encode(), ImportOptions(columns=told, **options))
    assert metadata.problems == []
    return metadata


def span(start, end=None):
    return Span(parse_time(start), parse_time(end) if end else LIMIT)


@pytest.mark.parametrize(
    "text",
    [
        "station,lat_deg,lat_min,lon_deg,lon_min,elevation\nXX.A,36,38.96,-139,27.58,720",
        "sta lat min NS lon min EW elev\nXX.A 36 38.96 N 139 27.58 W 720",
        "sta,Latitude,,Longitude (W),,elev\n,deg,min,deg,min,km\nXX.A,36,38.96,139,27.58,0.72",
        "観測点コード,観測点名,緯度,経度,標高(m)\nXX.A,山上,36.649333,-139.459667,720",
        "id,longitude,latitude,elevation(m),unit\nXX.A..HH,-139.459667,36.649333,720,m/s",
        "net,sta,location,lat,lon,elev\nXX,A,Old mine,36°38′57.6″N,139°27′34.8″W,0.72 km",
        "sta,lat,lon,ground_elevation,depth\nXX.A,36.649333,-139.459667,920,200",
        "sta,lat,lon,elevation,depth,closed\nXX.A,36.649333,-139.459667,720,2,no",
    ],
)
def test_layouts(text):
    metadata = read(text)
    assert (metadata.sites, metadata.site_epochs, metadata.channels) == ({"XX.A": SITE}, [], [])


@pytest.mark.parametrize("above", ["", "# our stations\n", "Stations\n\n", "Kode;X;Y;H\n"])
def test_columns_by_position_with_or_without_a_header(above):
    text = f"{above}A;-139,459667;36,649333;0,72\nB;10;20;0\n"
    metadata = read(text, "1=station", "2=longitude", "3=latitude", "4=elevation_km", network="XX")
    assert metadata.sites == {"XX.A": SITE, "XX.B": Position(20, 10, 0)}


def test_dates_give_epochs_in_any_order():
    metadata = read(
        "station,lat,lon,Start Date,End Date\n"
        "XX.A,36.5,139.5,2015-01-01,2599-12-31\nXX.A,36.4,139.3,2001,2014-12-31\n"
        "XX.B,1.5,2.5,2001-02,\nXX.B,1.6,2.6,2010032,2012-06-30T12:00:00\n"
    )
    assert [(e.station, e.span, e.position.latitude) for e in metadata.site_epochs] == [
        ("XX.A", span("2001-01-01", "2015-01-01"), 36.4),
        ("XX.A", span("2015-01-01"), 36.5),
        ("XX.B", span("2001-02-01", "2010-02-01"), 1.5),
        ("XX.B", span("2010-02-01", "2012-06-30T12:00:00"), 1.6),
    ]
    assert [site.latitude for site in metadata.sites.values()] == [36.5, 1.6]
    assert metadata.closed == {"XX.A": LIMIT, "XX.B": parse_time("2012-06-30T12:00:00")}


def test_dates_are_in_the_zone_given():
    (epoch,) = read("sta,lat,lon,start\nA,1,2,2015-01-01", timezone="JST").site_epochs
    assert epoch.span == span("2014-12-31T15:00:00")


@pytest.mark.parametrize("elevation", [100, -100], ids=["the ground's", "the sensor's"])
def test_channels_with_a_borehole(elevation):
    metadata = read(
        "net,sta,loc,cha,lat,lon,elev,depth,azimuth,dip,start\n"
        "XX,A,--,HHZ,36.5,139.5,100,0,0,-90,2015-01-01\n"
        f"XX,A,0,HH1,36.5,139.5,{elevation},200,-12,0,2015-01-01\n"
        "XX,A,,HHZ,36.5,139.5,100,0,0,90,2018-01-01\n"
    )
    assert metadata.sites == {"XX.A": Position(36.5, 139.5, 100)}
    assert [epoch.span for epoch in metadata.site_epochs] == [span("2015-01-01")]
    found = [
        (str(c.stream), c.span, c.position.elevation, c.depth, c.azimuth, c.dip)
        for c in metadata.channels
    ]
    assert found == [
        ("XX.A..HHZ", span("2015-01-01", "2018-01-01"), 100, 0, 0, -90),
        ("XX.A..HHZ", span("2018-01-01"), 100, 0, 0, 90),
        ("XX.A.00.HH1", span("2015-01-01"), -100, 200, 348, 0),
    ]


def test_an_elevation_beside_a_depth_must_be_explained():
    text = "sta,lat,lon,elevation,depth\nA,1.5,2.5,100,2000"
    with pytest.raises(FormatError, match="'elevation' may be the ground's"):
        read(text)
    assert read(text, "elevation=ground_elevation").sites[".A"].elevation == -1900
    assert read(text, "elevation=elevation").sites[".A"].elevation == 100


@pytest.mark.parametrize(
    ("header", "cell", "refusal"),
    [
        ("elev", "0.72", "'elev' may be in km"),
        ("elevation_cm", "72000", "'elevation_cm' may have the elevation"),
        ("south", "1", "'south' may be the latitude's hemisphere"),
    ],
)
def test_a_column_in_doubt_is_named(header, cell, refusal):
    with pytest.raises(FormatError, match=refusal):
        read(f"sta,lat,lon,{header}\nA,1.5,2.5,{cell}")


def test_a_station_at_two_places():
    text = "sta,lat,lon,note\nA,1.5,2.5,2015-01-01\nA,1.7,2.5,2001-01-01"
    with pytest.raises(FormatError, match="'note' may tell when A moved"):
        read(text)
    assert read(text, "note=start").sites[".A"].latitude == 1.5
    assert "A is listed at 2 places" in read(text, "note=ignore").details[-1]


def test_events_do_not_pass_for_stations():
    with pytest.raises(NoHeaderError):
        read("id,t0,lat,lon,depth\n1,2020-01-01 00:00,1,2,3")
    with pytest.raises(FormatError, match="'t0' has times"):
        read("name,t0,lat,lon\nA,2020-01-01 00:00,1,2")


@pytest.mark.parametrize(
    "text",
    [
        "top_km,Vp,S-wave velocity\n0,5,2.5\n4,6,3",
        "Top (m),Vp (m/s),Vs (m/s)\n0,5000,2500\n4000,6000,3000",
        "depth,bottom,P velocity,Vp/Vs\n0,4,5 km/s,2\n4,30,6 km/s,2",
        "bottom,vp,Poisson's ratio\n4,5,0.333333333333\n30,6,0.333333333333",
        "層厚(km),P波速度(km/s),S波速度(km/s)\n4,5,2.5\n0,6,3",
    ],
)
def test_models(text):
    layers = [number for layer in read_model(text.encode()).layers for number in layer[:3]]
    assert layers == pytest.approx([0, 5, 2.5, 4, 6, 3])


def test_speeds_of_s_are_not_assumed_beside_a_column_that_may_have_them():
    with pytest.raises(FormatError, match="'Vsh' may have the speeds of S"):
        read_model(b"top,Vp,Vsh\n0,6,3")
