"""An inventory that a release has filled from every kind of source, and what is added to it."""

from pathlib import Path

import numpy as np
from obspy.io.sac import SACTrace

from tests.inventory_support import THERE, channel, listed, station, text, write

LINE = "0001 1 0 TWO U 3 24 {} m/s 1 0.7 0 1e-7 35 138 100\n"


def test_a_released_inventory_keeps_its_epochs_and_takes_more(release, centre, database, tmp_path):
    before = station(channel(end=2015), channel("HHN", end=2015, gain=None), end=2015)
    after = station(channel(start=2015, place=THERE, gain=8e8), start=2015, place=THERE)
    header = {"knetwk": "XX", "kstnm": "ONE", "kcmpnm": "HHE", "cmpaz": 80, "cmpinc": 90}
    SACTrace(data=np.arange(500.0), nzyear=2017, nzjday=1, **header).write("a.sac")
    files = write("a.xml", before, after), text("a.tbl", LINE.format(200)), "a.sac"
    Path("home").mkdir()
    text("home/centre.toml", database)
    release.agent("centre", tmp_path / "home").run("import", *(tmp_path / name for name in files))

    assert listed(centre, "stream", "latitude", "azimuth") == [
        (2017, 2017, "XX.ONE..HHE", 36.2, 80),
        (2010, 2015, "XX.ONE..HHN", 36, 0),
        (2010, 2015, "XX.ONE..HHZ", 36, 0),
        (2015, None, "XX.ONE..HHZ", 36.2, 0),
        (None, None, "XX.TWO..EHZ", 35, 0),
    ]
    assert centre("import", "a.tbl", "a.sac").count("inventory updated") == 0
    assert "channel epoch" not in centre("import", "a.xml").splitlines()[1]

    # Each old epoch has the precedence of its source.
    later = channel("HHE", 2016, place=THERE), channel(start=2015, place=THERE, gain=1e9)
    said = centre("import", write("b.xml", station(*later, start=2015, place=THERE)))
    assert "response 8e+08 per m/s" in said
    assert listed(centre, "azimuth", streams="*HHE") == [(2016, None, 90)]
    centre("import", "--since", "2020-01-01", text("b.tbl", LINE.format(400)))
    assert listed(centre, streams="*TWO*") == [(None, 2020), (2020, None)]
