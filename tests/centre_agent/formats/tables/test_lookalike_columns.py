"""Columns and cells that look like something else give the right value, or a refusal."""

from datetime import UTC

import pytest

from centre_agent.formats.event_csv import read_event_csv
from centre_agent.formats.options import ImportOptions
from centre_agent.formats.pick_csv import read_pick_csv
from centre_agent.formats.station_csv import read_station_csv
from protocol.errors import FormatError
from protocol.times import SECOND, parse_time

TIME = "2020-05-06T07:08:45Z"


def told(columns):
    return ImportOptions(columns=tuple(columns.items()))


def events(text, **columns):
    bulletin = read_event_csv(text.encode(), UTC, told(columns))
    assert bulletin.problems == []
    return bulletin.hypocentres


def sites(text, **columns):
    return read_station_csv(text.encode(), told(columns)).sites


def picks(text):
    bulletin = read_pick_csv(text.encode(), None)
    assert bulletin.problems == []
    return [pick for h in bulletin.hypocentres for pick in h.picks]


def with_ms(heading, second, *values):
    rows = "".join(f"2020,5,6,7,8,{second},{value},36,139\n" for value in values)
    return f"year,month,day,hour,min,sec,{heading},lat,lon\n{rows}"


@pytest.mark.parametrize(
    ("text", "ms", "size"),
    [
        (with_ms("Ms", 45, 7, 6), 0, 7),
        (with_ms("Ms", 45, 7, 99), 0, 7),
        (with_ms("ms", 45.5, 7, 6), 500, 7),
        (with_ms("Ms", 45, 7, 250), 7, None),
        (with_ms("ms", 45, "007"), 7, None),
        (with_ms("Ms", 45, 0, 0), 0, None),
    ],
)
def test_ms_after_the_seconds(text, ms, size):
    h = events(text)[0]
    assert (h.time, h.magnitude) == (parse_time(TIME) + ms * 10**6, size)


def test_ms_that_could_be_either():
    with pytest.raises(FormatError, match="ms=Ms or --column ms=millisecond"):
        events(with_ms("ms", 45, 7))
    assert events(with_ms("ms", 45, 7), ms="Ms")[0].magnitude == 7
    assert events(with_ms("ms", 45, 7), ms="millisecond")[0].magnitude is None


@pytest.mark.parametrize(
    ("rows", "sizes"),
    [
        (["-1.0,", "0.0,", "1.2,1.3"], [-1, 0, 1.3]),
        (["0.0,-9.9", "2.2,2.3"], [0, 2.3]),
        ([",0.0", "3.6,0.0"], [None, 3.6]),
        (["3.1[ML],"], [3.1]),
    ],
)
def test_a_rows_only_magnitude(rows, sizes):
    text = "time,lat,lon,ML,Mw\n" + "".join(f"{TIME},36,139,{row}\n" for row in rows)
    assert [h.magnitude for h in events(text)] == sizes


@pytest.mark.parametrize(
    ("header", "cells", "place"),
    [
        ("Latitud Sur,Longitud Oeste", "33.5,70.5", (-33.5, -70.5)),
        ("Latitud,Longitud", "33.5 S,70.5 O", (-33.5, -70.5)),
        ("Latitud,NS,Longitud,EW", "33.5,S,70.5,O", (-33.5, -70.5)),
        ("Breite,Länge", "48.5 N,9.5 O", (48.5, 9.5)),
        ("lat,lon", f"43.5N,1.5O\n{TIME},43.5N,2.5E", (43.5, -1.5)),
        ("lat,lon", "3638.96N,13927.58E", (36.649333, 139.459667)),
        ("lat,ns,lon,ew", "0530.0,S,07030.0,W", (-5.5, -70.5)),
        ("lat,lon", "N363857.6,E1392734.8", (36.649333, 139.459667)),
    ],
)
def test_places(header, cells, place):
    h = events(f"time,{header}\n{TIME},{cells}")[0]
    assert (h.latitude, h.longitude) == place


def test_places_in_doubt():
    text = f"time,lat,lon\n{TIME},33.5 S,70.5 O"
    with pytest.raises(FormatError, match="west in Spanish and east in German"):
        events(text)
    assert [events(text, lon=f"longitude_{side}")[0].longitude for side in "WE"] == [-70.5, 70.5]
    for cells in ("5138.96N,127.58E", "3638.96,13927.58"):
        assert read_event_csv(f"time,lat,lon\n{TIME},{cells}".encode(), UTC).problems


def test_depths_in_other_units():
    assert events(f"time,lat,lon,Depth (mi)\n{TIME},36,139,10")[0].depth == 16.09344
    with pytest.raises(FormatError, match="convert it to km"):
        events(f"time,lat,lon,Depth (fathoms)\n{TIME},36,139,10")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Code,Station", "ABC,Aso"),
        ("Station,id", "Mount Aso,ABC"),
        ("Code,Station", "1,ABC"),
        ("Code,Station", "ABC,abc"),
        ("Code,Station code", "XY,ABC"),
    ],
)
def test_a_stations_code_beside_its_name(header, cells):
    assert list(sites(f"{header},Lat,Lon,Alt\n{cells},32.9,131.1,1100")) == [".ABC"]
    (pick,) = picks(f"event,{header},phase,time\n1,{cells},P,{TIME}")
    assert pick.station == "ABC"


def test_two_columns_that_could_be_the_code():
    text = "Code,Station,Lat,Lon\nABC,ASO,32.9,131.1"
    with pytest.raises(FormatError, match="--column Code=station"):
        sites(text)
    assert list(sites(text, Code="station")) == [".ABC"]
    assert list(sites(text, Code="ignore")) == [".ASO"]


@pytest.mark.parametrize("heading", ["Depth (m)", "bathymetry"])
def test_a_depth_without_an_elevation(heading):
    text = f"station,lat,lon,{heading}\nXX.OB1,36,142,5200"
    with pytest.raises(FormatError, match="=water_depth"):
        sites(text)
    assert sites(text, **{heading: "water_depth"})["XX.OB1"].elevation == -5200
    assert sites(text, **{heading: "ignore"})["XX.OB1"].elevation is None


@pytest.mark.parametrize(
    ("header", "cells", "channel"),
    [
        ("station", "XX.ST1.01.HH", "01.HH"),
        ("station", "XX.ST1.01", "01."),
        ("station,location", "XX.ST1,1", "01."),
        ("station,trace_id", "ST1,XX.ST1.01.HH", "01.HH"),
        ("station,location", "XX.ST1,Old mine", ""),
    ],
)
def test_a_picks_location_without_a_whole_channel(header, cells, channel):
    (pick,) = picks(f"event,{header},phase,time\n1,{cells},P,{TIME}")
    assert (pick.station, pick.channel) == ("XX.ST1", channel)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("hour,minute,p_sec,s_sec", ["23,59,58.5,60.5", "23,59,61,0.0"]),
        ("time,p_sec,s_sec", ["23:59,58.5,60.5", "00:00,1,"]),
        ("p_time,s_time", ["23:59:58.5,00:00:00.5", "00:00:01,"]),
        ("phase,time", ["P,23:59:58.5", "S,00:00:00.5", "P,00:00:01"]),
    ],
)
def test_picks_over_midnight(header, rows):
    text = f"event,station,date,{header}\n" + "".join(f"1,A,2020-05-06,{row}\n" for row in rows)
    found = [(p.phase, (p.time - parse_time("2020-05-07T00:00:00")) / SECOND) for p in picks(text)]
    assert found == [("P", -1.5), ("S", 0.5), ("P", 1)]


def test_seconds_count_only_from_a_whole_minute():
    text = f"event,station,time,p_sec\n1,A,{TIME},1.5"
    assert "no whole minute" in read_pick_csv(text.encode(), None).problems[0]
