"""Event tables in the layouts of agencies and programs give the right values, or name a column."""

from datetime import UTC

import pytest

from centre_agent.earth.zones import JST, zone
from centre_agent.formats.event_csv import read_event_csv
from centre_agent.formats.options import ImportOptions
from protocol.errors import FormatError
from protocol.times import format_time

TIME = "2017-03-08T04:49:07.25Z"


def read(text, place=None, **columns):
    options = ImportOptions(columns=tuple(columns.items()))
    return read_event_csv(text.encode(), place, options)


def only(text, place=None, **columns):
    bulletin = read(text, place, **columns)
    assert bulletin.problems == []
    (h,) = bulletin.hypocentres
    return h


@pytest.mark.parametrize(
    ("header", "cells", "place"),
    [
        ("Year,Month,Day,Hour,Minutes,Seconds", "2017,3,8,4,49,7.25", None),
        ("yr,mo,dy,hr,mn,secs", "2017.0,3.0,8.0,4.0,49.0,7.25", None),
        ("YYYY,MM,DD,HH,MM,SS", "2017,03,08,04,49,07.25", None),
        ("year,month,day,hour,min,sec,ms", "2017,3,8,4,49,7,250", None),
        ("Year,Month,Day,Hours,Mins,Secs,Hundredths", "2017,3,8,4,49,7,25", None),
        ("year,doy,time", "2017,67,04:49:07.25", None),
        ("date,hour,minute,second", "2017-03-08,4,49,7.25", None),
        ("date,hour", "2017-03-08,04:49:07.25", None),
        ("date,time", "20170308,44907.25", None),
        ("date,time", "2017-03-08 00:00:00,04:49:07.25", None),
        ("Date,HrMn,Sec", "20170308,449,7.25", None),
        ("time,second", "2017-03-08 04:49,7.25", None),
        ("Date (dd/mm/yyyy),Time (hh:mm:ss)", "08/03/2017,04:49:07.25", None),
        ("date,time,AM/PM", "2017-03-07,11:49:07.25,PM", zone("-5")),
        ("Date,Time,Date UTC,Time UTC", "2017-03-07,23:49:07.25,2017-03-08,04:49:07.25", None),
        ("Date,Time,Date UTC,Time UTC", "2017-03-07,23:49:07.25,2017-03-08,04:49:07.25", JST),
        ("Date,Time,Time UTC", "2017-03-07,23:49:07.25,04:49:07.25", zone("-5")),
        ("Fecha Local,Fecha UTC", "2017-03-08 01:49:07.25,2017-03-08 04:49:07.25", None),
        ("local_time,time", "2017-03-07 23:49:07.25,2017-03-08 04:49:07.25", None),
        ("Origin Time (UTC+9)", "2017-03-08 13:49:07.25", None),
        ("Time (Asia/Tokyo)", "2017-03-08 13:49:07.25", None),
        ("time,utc_offset", "2017-03-08 13:49:07.25,9", None),
        ("Tanggal,Jam", "08 Mar 2017,11:49:07.25 WIB", None),
        ("年,月,日,時,分,秒", "２０１７,３,８,１３,４９,７．２５", JST),
        ("idx,time,x,y,z", "0,1488948547.25,1,2,3", None),
        ("time", "1488948547250", None),
    ],
)
def test_times(header, cells, place):
    assert format_time(only(f"{header},lat,lon\n{cells},1.5,2.5", place).time) == TIME


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("lat,lon", "33.45 S,70.66 W"),
        ("lat,lon", "S33.45,W070.66"),
        ("lat,lon", "33°27′S,70°39′36″W"),
        ("lat,lon", "-33 27.0,-70:39:36"),
        ("lat,lon", "33S27.00,70W39.60"),
        ("lat,lon", "33d27m00s S,-70d39m36s"),
        ("緯度,経度", "南緯33度27分,西経70度39.6分"),
        ("南緯,西経", "33.45,70.66"),
        ("Lat (°S),Lon (°W)", "33.45,70.66"),
        ("lat,NS,lon,EW", "33.45,S,70.66,W"),
        ("lat,lon,hemisphere", "33.45,70.66,SW"),
        ("lat,,lon,", "33.45,S,70.66,W"),
        ("lat_deg,lat_min,lon_deg,lon_min", "-33,27,-70,39.6"),
        ("lat,lon,lat_minutes,lon_minutes", "-33,-70,-27,-39.6"),
        ("lat,min,hem,lon,min,hem", "33,27,south,70,39.6,west"),
        ("lat_d,lat_m,lat_s,lon_d,lon_m,lon_s", "-33,27,0,-70,39,36"),
        ("latitude,longitude,lat_deg,lat_min,lon_deg,lon_min", "-33.45,-70.66,-33,27,-70,39.6"),
    ],
)
def test_coordinates(header, cells):
    h = only(f"time,{header},mag\n{TIME},{cells},4.6")
    assert (h.latitude, h.longitude, h.magnitude) == (-33.45, -70.66, 4.6)


def test_less_than_a_degree_keeps_its_sign():
    h = only(f"time,lat,min,lon,min\n{TIME},-0,30,0,-15")
    assert (h.latitude, h.longitude) == (-0.5, -0.25)


@pytest.mark.parametrize(
    ("header", "cells", "depth"),
    [
        ("depth", "16 km", 16),
        ("depth", "1600m", 1.6),
        ("Depth [m]", "1600", 1.6),
        ("Depth [m]", '"1,600.5"', 1.6005),
        ("depth,depth_unit", "160,m", 0.16),
        ("depth_km,depth_m", "1.6,1640", 1.6),
        ("深さ", "ごく浅い", 0),
        ("depth", "-999", None),
    ],
)
def test_depths(header, cells, depth):
    assert only(f"time,lat,lon,{header}\n{TIME},1.5,2.5,{cells}").depth == depth


@pytest.mark.parametrize(
    ("header", "cells", "sizes"),
    [
        ("MD,ML,Mw,Ms,Mb", "0.0,3.6,0.0,0.0,0.0", [(3.6, "ML")]),
        ("MD,ML,Mw", "3.4,3.6,-9.9", [(3.6, "ML"), (3.4, "Md")]),
        ("ML,Mw", "0,0", []),
        ("ML,Mw", "3.6,-5.0", [(3.6, "ML")]),
        (
            "preferred_magnitude,preferred_magnitude_type,mb",
            "5.9,Mw,5.4",
            [(5.9, "Mw"), (5.4, "mb")],
        ),
        ("magnitude,ML,Mw", "3.6,3.6,3.5", [(3.6, "ML"), (3.5, "Mw")]),
        ("mag1,mag1_type,mag2,mag2_type", "3.6,ML,3.5,Mw", [(3.6, "ML"), (3.5, "Mw")]),
        ("ML,Mw,magnitude_type", "3.6,3.5,ML", [(3.6, "ML"), (3.5, "Mw")]),
        ("mB,mb", "6.1,5.2", [(5.2, "mb"), (6.1, "mB")]),
        ("Type,Magnitude", "MW,7.7", [(7.7, "MW")]),
        ("MAG,M", "2.27,l", [(2.27, "ML")]),
        ("MAG,M", "0.00,n", []),
        ("magnitude,mw", "0.0,", [(0, "")]),
        ("ML", "-1", [(-1, "ML")]),
        ("magnitude", "-0.2V", [(-0.2, "Mj")]),
        ("magnitude", "4.6 Ml", [(4.6, "Ml")]),
        ("magnitude", "Mw 4.6", [(4.6, "Mw")]),
        ("Ｍ", "M3.1", [(3.1, "")]),
        *(("magnitude", none, []) for none in ("--", "-9.9", "999", "不明", "no calculable")),
    ],
)
def test_magnitudes(header, cells, sizes):
    h = only(f"time,lat,lon,{header}\n{TIME},1.5,2.5,{cells}")
    assert [size[:2] for size in h.magnitudes] == sizes


def test_a_zero_is_a_magnitude_in_a_column_of_small_ones():
    text = f"time,lat,lon,ML,Mw\n{TIME},1.5,2.5,0.0,0.0\n{TIME},1.5,2.5,-0.3,0.0"
    assert [h.magnitudes[0][:2] for h in read(text).hypocentres] == [(0, "ML"), (-0.3, "ML")]


def test_a_bare_zero_is_no_magnitude_in_a_column_of_large_ones():
    rows = "".join(f"{TIME},1.5,2.5,{cells}\n" for cells in ("0.0,", "0.0,ML", "4.5,"))
    assert [h.magnitude for h in read(f"time,lat,lon,mag,magtype\n{rows}").hypocentres] == [
        None,
        0,
        4.5,
    ]


def test_further_magnitudes_beyond_the_header():
    bulletin = read(
        "EVENTID,TYPE,AUTHOR,DATE,TIME,LAT,LON,DEPTH,DEPFIX,AUTHOR,TYPE,MAG\n"
        "7,ke,ISC,2009-02-22,15:00:05.10,36.1,-28.1,10.0,TRUE,ISC,mb,4.4,NEIC,MS,3.9,GCMT,MW,4.8\n"
        "8,km,IDC,2009-02-22,16:10:05.10,-6.1,128.1,0.0,,,,\nSTOP\n"
    )
    first, second = bulletin.hypocentres
    assert first.magnitudes == ((4.4, "mb", "ISC"), (3.9, "MS", "NEIC"), (4.8, "MW", "GCMT"))
    assert (second.magnitudes, second.author, second.event_type) == ((), "IDC", "mining explosion")
    assert bulletin.problems == []


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("EventType", "not existing"),
        ("type", "NOT_EXISTING"),
        ("evaluationmode,evaluationstatus", "manual,rejected"),
        ("status", "deleted"),
    ],
)
def test_an_event_that_does_not_exist_is_withdrawn(header, cells):
    assert only(f"time,lat,lon,{header}\n{TIME},1.5,2.5,{cells}").withdrawn


@pytest.mark.parametrize(
    ("text", "refusal", "remedy"),
    [
        (
            "Date,Time,Time UTC,lat,lon\n2017-03-08,13:49:07.25,04:49:07.25,1.5,2.5",
            "'Date' and 'Time UTC' may be of different zones",
            {"Date": "date_UTC"},
        ),
        (
            "time,weltzeit,lat,lon\n2017-03-07 23:49:07.25,2017-03-08 04:49:07.25,1.5,2.5",
            "'weltzeit' has the same times in another zone",
            {"weltzeit": "time_UTC"},
        ),
        (
            f"time,origin_time,lat,lon\n2017-03-08T04:49:12Z,{TIME},1.5,2.5",
            "'origin_time' and 'time' differ",
            {"origin_time": "time"},
        ),
        (
            "year,month,day,hour,minute,sek,lat,lon\n2017,3,8,4,49,7.25,1.5,2.5",
            "'sek' may have the seconds",
            {"sek": "second"},
        ),
        (
            "year,month,day,hour,mnt,sec,lat,lon\n2017,3,8,4,49,7.25,1.5,2.5",
            "no column has the minute.*'mnt'",
            {"mnt": "minute"},
        ),
        (
            "time,frac,lat,lon\n2017-03-08 04:49:07,250,1.5,2.5",
            "'frac' may have parts of a second",
            {"frac": "millisecond"},
        ),
        (
            "日時,lat,lon\n2017-03-08 13:49:07.25,1.5,2.5",
            "'日時' may be in local time; give --timezone",
            {"日時": "time JST"},
        ),
        (
            "Time (PST),lat,lon\n2017-03-07 20:49:07.25,1.5,2.5",
            "may be in local time",
            {"Time (PST)": "time UTC-8"},
        ),
        (
            f"time,lat,a,lon,b\n{TIME},1,30,2,30",
            "'a' may be part of the latitude",
            {"a": "latitude_minutes", "b": "longitude_minutes"},
        ),
        (
            f"time,lat,lon,min,min\n{TIME},1,2,30,30",
            "'min' may be part of the longitude",
            {"4": "latitude_minutes", "5": "longitude_minutes"},
        ),
        (
            f"time,lat,lon,side\n{TIME},1.5,2.5,W",
            "'side' may be the longitude's",
            {"side": "ignore"},
        ),
        (
            f"time,lat,latitude,lon\n{TIME},1.5,1.9,2.5",
            "'lat' and 'latitude' differ",
            {"lat": "lat"},
        ),
        (f"time,lat,lon,final_mag,mb\n{TIME},1.5,2.5,5.9,5.4", "'final_mag'", {"4": "magnitude"}),
        (f"time,lat,lon,Mw,mb,best\n{TIME},1.5,2.5,5.9,5.4,mb", "'best'", {"6": "mag_type"}),
        (f"time,lat,lon,depth_cm\n{TIME},1.5,2.5,80", "may have the depth", {"4": "ignore"}),
        (f"time,lat,lon,deleted\n{TIME},1.5,2.5,True", "may withdraw", {"4": "ignore"}),
        (f"time,lat,lon,depth\n{TIME},1.5,2.5,8000", "too deep for km", {"depth": "depth_m"}),
        (f"time,lat,lon,depth\n{TIME},1.5,2.5,-9.5", "count upwards", {"depth": "depth_km_up"}),
        (f"time,lat,lon,depth (yd)\n{TIME},1.5,2.5,5", "cannot be read in yd", {"4": "ignore"}),
        (f"time,lat,lon,kind\n{TIME},1.5,2.5,not existing", "'kind' says", {"kind": "event_type"}),
    ],
)
def test_a_column_in_doubt_is_named_and_can_be_explained(text, refusal, remedy):
    with pytest.raises(FormatError, match=refusal):
        read(text)
    h = only(text, **remedy)
    assert (format_time(h.time), h.latitude, h.longitude) == (TIME, 1.5, 2.5)


@pytest.mark.parametrize(
    ("header", "cells", "problem"),
    [
        ("lat,lon", "-33.4 N,70", "both hemispheres"),
        ("lat,lon", "33 78.9,70", "is no angle"),
        ("lat,lon", "33.4-,70", "not a plain decimal number"),
        ("lat,lon (W)", "33,-70.6", "negative under a heading that has its side"),
        ("lat,lat_min,lon,lon_min", "33.45,27,70,39", "is not whole"),
        ("lat (dms),lon (dms)", "33.2700,70.3936", "does not part its degrees"),
        ("lat,lon,depth_km", "33,70,160 m", "not in the unit of its heading"),
        ("lat,lon,mag", "33,70,<1.0", "not a plain decimal number"),
    ],
)
def test_a_cell_in_doubt_costs_its_row(header, cells, problem):
    bulletin = read(f"time,{header}\n{TIME},{cells}")
    assert not bulletin.hypocentres
    assert problem in bulletin.problems[0]


def test_with_spaces_between_cells_only_the_last_may_be_empty():
    bulletin = read(
        "time                     lat  lon  depth  mag\n"
        f"{TIME}  1.5  2.5  8\n{TIME}  1.5  2.5         3.1\n{TIME} 1.5 2.5 3.1\n"
    )
    assert [(h.depth, h.magnitude) for h in bulletin.hypocentres] == [(8, None)]
    assert [problem[:6] for problem in bulletin.problems] == ["line 3", "line 4"]


def test_a_row_of_units_counts_though_some_are_unknown():
    h = only(f"time,lat,lon,depth,mag\nUTC,deg,deg,m,Richter\n{TIME},1.5,2.5,800,3.1")
    assert (h.depth, h.magnitude) == (0.8, 3.1)


def test_a_slip_in_a_column_of_hemispheres_costs_its_row():
    bulletin = read(f"time,lat,NS,lon\n{TIME},1.5,S,2.5\n{TIME},1.5,D,2.5")
    assert [h.latitude for h in bulletin.hypocentres] == [-1.5]
    assert "no hemisphere 'D'" in bulletin.problems[0]


def test_every_column_is_accounted_for():
    details = read(f",Origin,Lat,Lon,Tiefe,dmin\n0,{TIME},1.5,2.5,8,0.3").details
    assert details == [
        "columns read: Origin as time, Lat as latitude, Lon as longitude, Tiefe as depth (km)",
        "columns left: column 1, dmin",
    ]


def test_fdsn_text_is_in_utc_whatever_a_feed_assumes():
    data = f"#EventID|Time|Latitude|Longitude|Depth/km\na|{TIME[:-1]}|1|2|3".encode()
    assert format_time(read_event_csv(data, JST).hypocentres[0].time) == TIME
    assert read_event_csv(data, UTC, ImportOptions(timezone="UTC")).hypocentres
    with pytest.raises(FormatError, match="leave out --timezone"):
        read_event_csv(data, JST, ImportOptions(timezone="JST"))
