"""No import destroys history unasked, and each says what it changed."""

from itertools import permutations
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace
from obspy.io.stationxml.core import validate_stationxml
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import Position
from centre_agent.home import Home
from centre_agent.store.inventory.names import Names
from protocol.streams import StreamId
from tests.inventory_support import HERE, THERE, channel, date, listed, station, text, write

HHZ = StreamId.parse("XX.ONE..HHZ")


def gains(centre):
    return listed(centre, "sensitivity")


def one(name, *epochs):
    """From (start, end, gain)."""
    return write(name, station(*(channel("HHZ", a, b, gain=gain) for a, b, gain in epochs)))


def site(year=None):
    with Home(Path("home")) as home:
        return home.inventory.site("XX.ONE", year and date(year).ns + 10**9)


def sac(name, year, place, **more):
    header = dict(zip(("stla", "stlo", "stel"), place, strict=True)) | more
    codes = {"knetwk": "XX", "kstnm": "ONE", "kcmpnm": "HHZ"}
    trace = SACTrace(data=np.arange(500.0), delta=0.01, nzyear=year, nzjday=1, **codes, **header)
    trace.write(name)
    return name


def test_a_swap_closes_the_old_epoch(centre, database):
    Path("home").mkdir()
    text("home/centre.toml", database)
    centre("import", one("a.xml", (2010, None, 4e8)))
    said = centre("import", one("b.xml", (2021, None, 8e8)))
    assert "XX.ONE..HHZ from 2010-01-01 on: closed at 2021-01-01" in said
    assert gains(centre) == [(2010, 2021, 4e8), (2021, None, 8e8)]
    assert centre("import", "a.xml", "b.xml").count("nothing new") == 2
    centre("inventory", "undo", 2)
    assert gains(centre) == [(2010, None, 4e8)]


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_the_order_of_the_files_does_not_matter(centre, order):
    centre("import", *(one(f"{n}.xml", (2010 + 5 * n, None, 10.0**n)) for n in order))
    assert gains(centre) == [(2010, 2015, 1), (2015, 2020, 10), (2020, None, 100)]


def test_an_older_download_reopens_nothing_unless_asked(centre):
    centre("import", one("new.xml", (2010, 2015, 1), (2018, 2020, 2)))
    centre("import", one("old.xml", (2010, None, 1)))
    assert "stays closed at 2020-01-01" in centre("import", one("older.xml", (2018, None, 2)))
    assert gains(centre) == [(2010, 2015, 1), (2018, 2020, 2)]
    assert "from 2018-01-01 to 2020-01-01: removed" in centre("import", "--replace", "old.xml")
    assert gains(centre) == [(2010, None, 1)]


def test_a_loaned_sensor_leaves_the_years_around_it(centre):
    said = centre("import", one("a.xml", (2010, None, 1)), one("b.xml", (2012, 2013, 2)))
    assert "holds again from 2013-01-01" in said
    centre("import", one("c.xml", (2020, None, 3)))
    assert gains(centre) == [(2010, 2012, 1), (2012, 2013, 2), (2013, 2020, 1), (2020, None, 3)]


def test_a_correction_is_told_and_can_be_undone(centre):
    centre("import", one("a.xml", (2010, None, 4e8)))
    assert "would be updated" in centre("import", "--dry-run", one("b.xml", (2010, None, 8e8)))
    assert gains(centre) == [(2010, None, 4e8)]
    assert "response 4e+08 per m/s (T 120.1 s, h 0.707) to 8e+08" in centre("import", "b.xml")
    assert "4e+08" in centre("inventory", "history", 2)
    assert "undo the later changes first" in centre("inventory", "undo", 1, status=2)
    centre("inventory", "undo", 2)
    assert gains(centre) == [(2010, None, 4e8)]
    assert "undone already" in centre("inventory", "undo", 2, status=2)
    assert "has no change 9" in centre("inventory", "undo", 9, status=2)
    assert len(centre("inventory", "history").splitlines()) == 4


def test_a_station_is_where_its_latest_epoch_has_it(centre):
    header = "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\n"
    rows = "XX|ONE|36.2|139.3|300|Vault|2015-01-01T00:00:00|\n"
    rows += "XX|ONE|36|139|100|Hut|2001-01-01T00:00:00|2014-12-31T23:59:59\n"
    centre("import", text("a.txt", header + rows))
    assert [site(year) for year in (1990, 2005, 2015, None)] == [
        Position(*place) for place in (HERE, HERE, THERE, THERE)
    ]


def test_a_table_moves_a_dated_station_only_when_told_how(centre):
    centre("import", one("a.xml", (2010, None, 1)))
    table = text("a.csv", "station,latitude,longitude,elevation\nXX.ONE,36.2,139.3,300\n")
    assert "give --since if it has moved" in centre("import", table, status=1)
    assert site() == Position(*HERE)
    centre("import", "--since", "2021-01-01", table)
    assert listed(centre, "latitude", "elevation") == [
        (2010, 2021, 36, 100),
        (2021, None, 36.2, 300),
    ]
    centre("inventory", "undo", 2)
    centre("import", "--replace", table)
    assert listed(centre, "latitude") == [(2010, None, 36.2)]


def test_a_move_that_only_the_channels_date_leaves_the_years_before(centre):
    old = write("old.xml", station(channel()))
    centre("import", old, write("new.xml", station(channel(start=2022, place=THERE), place=THERE)))
    expected = [(2010, 2022, 36), (2022, None, 36.2)]
    assert listed(centre, "latitude") == expected
    assert "stays where its later channel epochs have it" in centre("import", old)
    assert listed(centre, "latitude") == expected
    assert (site(2020), site()) == (Position(*HERE), Position(*THERE))


@pytest.mark.parametrize(
    ("station_at", "surface", "deep", "expected"),
    [(-3, -3, -3, -203), (300, 500, 300, 300), (-200, None, -200, -200), (50, None, 50, -150)],
)
def test_a_borehole_in_each_convention(centre, station_at, surface, deep, expected):
    channels = [channel(place=(36, 139, deep), depth=200, location="01")]
    channels += [channel(place=(36, 139, surface))] if surface else []
    centre("import", write("a.xml", station(*channels, place=(36, 139, station_at))))
    assert listed(centre, "elevation", streams="*.01.*") == [(2010, None, expected)]
    with Home(Path("home")) as home:
        history = home.inventory.history("XX.ONE")
    assert {history.position(date(2015).ns, code).elevation for code in ("01.", "01.HH")} == {
        expected
    }


def test_a_table_without_networks_does_not_hide_a_networks_station(centre):
    centre("import", one("a.xml", (2010, None, 1)))
    said = centre("import", text("a.csv", "station,lat,lon\nONE,36.5,139\n"))
    assert "XX.ONE keeps its own position" in said
    with Home(Path("home")) as home, Session(home.engine) as session:
        assert Names(session).station("one") == "XX.ONE"


def test_a_better_survey_corrects_the_epochs(centre):
    centre("import", one("a.xml", (2010, None, 1)))
    said = centre("import", text("a.csv", "station,lat,lon,elev\nXX.ONE,36.0002,139,102\n"))
    assert "(22 m)" in said
    assert listed(centre, "latitude", "elevation") == [(2010, None, 36.0002, 102)]


def test_a_station_known_without_dates_keeps_its_old_place(centre):
    centre("import", text("a.csv", "station,lat,lon,elev\nXX.ONE,36,139,100\n"))
    centre("import", write("a.xml", station(start=2021, place=THERE)))
    assert (site(2020), site()) == (Position(*HERE), Position(*THERE))


@pytest.mark.parametrize("known", ["a.xml", "a.csv", "2020.sac"])
@pytest.mark.parametrize("step", [1, -1])
def test_an_old_header_says_nothing_of_later_years(centre, known, step):
    one("a.xml", (2010, None, 1))
    text("a.csv", "station,lat,lon,elev\nXX.ONE,36,139,100\n")
    sac("2020.sac", 2020, HERE)
    centre("import", *[known, sac("2003.sac", 2003, THERE)][::step])
    assert (site(2015), site()) == (Position(*HERE), Position(*HERE))
    if (known, step) != ("a.csv", -1):  # a table corrects the site that a header gave
        assert site(2003) == Position(*THERE)


def test_a_header_gives_way_to_metadata(centre):
    centre("import", one("a.xml", (2010, None, 1)))
    assert "km from the inventory, which stays" in centre("import", sac("a.sac", 2012, THERE))
    assert listed(centre, "latitude") == [(2010, None, 36)]


def test_no_station_goes_to_null_island(centre):
    centre("import", one("a.xml", (2010, None, 1)))
    nowhere = 0, 0, 0
    centre("import", write("b.xml", station(channel(start=2020, place=nowhere), place=nowhere)))
    assert listed(centre, "latitude") == [(2010, 2020, 36), (2020, None, 36)]


def test_sac_headers_are_of_the_time_of_their_samples(centre):
    before = station(channel(end=2015), end=2015)
    after = station(channel(start=2015, place=THERE, axis=(0, 90)), start=2015, place=THERE)
    centre("import", write("a.xml", before, after))
    for year, expected in ((2012, (36, 0)), (2016, (36.2, 180))):
        centre("import", sac(f"{year}.sac", year, (None,) * 3))
        window = "--start", f"{year}-01-01", "--end", f"{year}-01-02"
        centre("export", *window, "--format", "sac", "-o", f"out-{year}.sac")
        header = SACTrace.read(f"out-{year}.sac")
        assert (header.stla, header.cmpinc) == pytest.approx(expected)


def test_the_export_is_valid_and_gives_the_same_inventory(centre):
    before = station(channel(end=2015), channel("HHN", end=2015, gain=None), end=2015)
    after = station(channel(start=2015, place=THERE, gain=8e8), start=2015, place=THERE)
    centre("import", write("a.xml", before, after, station(code="BARE")))
    centre("import", write("b.xml", station(channel(start=2012, end=2013, gain=1e3), end=2015)))
    centre("inventory", "export", "-o", "out.xml")
    assert validate_stationxml("out.xml") == (True, ())
    written = obspy.read_inventory("out.xml")
    assert [(s.code, s.latitude, len(s)) for s in written[0]] == [
        ("BARE", 36, 0),
        ("ONE", 36, 4),
        ("ONE", 36.2, 1),
    ]
    found = (written.get_response(str(HHZ), date(year) + 1) for year in (2011, 2012, 2014, 2016))
    assert [each.instrument_sensitivity.value for each in found] == pytest.approx(
        [4e8, 1e3, 4e8, 8e8], 1e-4
    )
    centre("import", "out.xml", home="second")
    assert centre("inventory", "list", home="second") == centre("inventory", "list")


def test_the_last_second_of_an_epoch_is_no_hole(centre):
    first, second = channel(gain=1), channel(start=2015, gain=2)
    first.end_date = date(2015) - 1
    centre("import", write("a.xml", station(first, second)))
    with Home(Path("home")) as home:
        response = home.inventory.response(HHZ, date(2015).ns - 1)
    assert response.instrument_sensitivity.value == pytest.approx(1, 1e-4)
    assert "nothing missing" in centre("inventory", "check")
