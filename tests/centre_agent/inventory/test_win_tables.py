"""A WIN download's channel table is of the time of its data."""

from itertools import permutations
from pathlib import Path

import pytest

from centre_agent.formats.channel_table import read_channel_table
from centre_agent.home import Home
from protocol.mseed import write_mseed
from protocol.times import SECOND
from tests.inventory_support import THERE, channel, date, listed, station, text, write
from tests.support import segment

LINE = "0001 1 0 ONE U 3 24 {} m/s 1 0.7 0 1e-7 36.00000 139.00000 100 0.05 0.10 hut\n"


def download(centre, start, stream="XX.ONE..EHZ"):
    Path("a.mseed").write_bytes(write_mseed(segment(range(400), start, stream=stream)))
    centre("import", "a.mseed")
    window = (
        "--start",
        str(date(1970) + start / SECOND),
        "--end",
        str(date(1970) + start / SECOND + 4),
    )
    said = centre("export", *window, "--format", "win", "-o", "out.win")
    (row,) = read_channel_table(Path("out.win.ch").read_bytes()).rows
    return row, said


def test_gain_and_place_from_stationxml(centre):
    before = station(channel("EHZ", end=2015), end=2015)
    after = channel("EHZ", 2015, 2020, THERE, 8e8)
    centre("import", write("a.xml", before, station(after, start=2015, place=THERE)))
    for year, gain, latitude in ((2012, 4e8, 36), (2016, 8e8, 36.2)):
        row, _ = download(centre, date(year).ns)
        assert row.sensor.counts_per_unit == pytest.approx(gain, 1e-3)
        assert row.place.latitude == latitude
    assert download(centre, date(2021).ns)[0].sensor is None
    assert "holds only until 2015-01-01" in download(centre, date(2015).ns - 2 * SECOND)[1]


def test_gain_from_the_tables_of_different_years(centre):
    centre("import", text("a.tbl", LINE.format(200)))
    centre("import", "--since", "2015-01-01", text("b.tbl", LINE.format(800)))
    old, _ = download(centre, date(2012).ns)
    assert old.sensor.counts_per_unit == pytest.approx(2e9)
    assert old.line.endswith("36.00000 139.00000 100 0.05 0.10 hut")
    assert download(centre, date(2016).ns)[0].line == LINE.format(800).strip()


@pytest.mark.parametrize("years", list(permutations((2005, 2010, 2015))))
def test_dated_tables_may_come_in_any_order(centre, years):
    for year in years:
        line = LINE.format(year).replace("36.00000", f"36.{year}")
        centre("import", "--since", f"{year}-01-01", text("a.tbl", line))
    assert listed(centre, "latitude") == [
        (2005, 2010, 36.2005),
        (2010, 2015, 36.2010),
        (2015, None, 36.2015),
    ]
    with Home(Path("home")) as home:
        assert home.inventory.site("XX.ONE").latitude == 36.2015


def test_an_old_files_own_table_says_nothing_of_later_years(centre):
    centre("import", text("a.tbl", LINE.format(200)))
    download(centre, date(2003).ns)
    centre("import", write("a.xml", station(channel("EHZ", end=2020))), "out.win", home="other")
    assert listed(centre, home="other") == [(2003, 2003), (2010, 2020)]


def test_a_table_without_a_date_corrects_only_the_latest_epoch(centre):
    centre("import", text("a.tbl", LINE.format(200)))
    centre("import", "--since", "2015-01-01", text("b.tbl", LINE.format(800)))
    assert "taken as a correction" in centre("import", text("c.tbl", LINE.format(400)))
    (old, new) = listed(centre, "sensitivity")
    assert (old[1], new[2] / old[2]) == (2015, pytest.approx(2))
    assert "nothing new" in centre("import", "c.tbl")
