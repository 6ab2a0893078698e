import json
from pathlib import Path

import pytest

from protocol.mseed import write_mseed
from tests.inventory_support import channel, response, station, text, write
from tests.support import segment


def findings(centre, *files):
    centre("import", *files)
    rows = json.loads(centre("inventory", "check", "--json", status=1))
    return [(row["stream"][-3:], row["kind"], (row["start"] or "")[:4]) for row in rows]


def samples(stream="XX.ONE..HHZ", rate=100):
    Path(name := f"{stream}.mseed").write_bytes(
        write_mseed(segment(range(99), rate=rate, stream=stream))
    )
    return name


def misstated():
    (faulty := response()).instrument_sensitivity.value *= 4
    return faulty


def test_a_sound_inventory_has_no_findings(centre):
    turned = channel("HH1", axis=(33, 0)), channel("HH2", axis=(123, 0), gain=4.2e8)
    centre("import", write("a.xml", station(channel(axis=(0, 90)), *turned)))
    centre("import", samples(), samples("XX.ONE..LCQ", 1))
    assert "nothing missing" in centre("inventory", "check")


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        ([channel(end=2012), channel(start=2014)], [("HHZ", "hole", "2012")]),
        ([channel(end=2015), channel(start=2014)], [("HHZ", "overlap", "2014")]),
        (
            [channel(end=2015), channel(start=2014, gain=8e8, axis=(0, 90))],
            [("HHZ", kind, "2014") for kind in ("gain", "orientation", "overlap")],
        ),
        ([channel(end=2020)], [("HHZ", "no metadata", "2026")]),
        ([channel(gain=None)], [("HHZ", "no response", "2026")]),
        ([channel(sample_rate=40)], [("HHZ", "rate", "2026")]),
        ([channel(axis=(0, 0))], [("HHZ", "orientation", "2010")]),
        ([channel(), channel("HHE", axis=(0, 0))], [("HHE", "orientation", "2010")]),
        (
            [channel(), channel("HH1", axis=(10, 0)), channel("HH2", 2015, axis=(40, 0))],
            [("HH1", "orientation", "2015")],
        ),
        ([channel(), channel("HHN", 2015, gain=4e7)], [("HHZ", "gain", "2015")]),
        ([channel(), channel("HNZ")], [("HNZ", "gain", "2010")]),
        ([channel(response=misstated())], [("HHZ", "gain", "2010")]),
        ([channel(place=(36.5, 139, 0))], [("HHZ", "position", "2010")]),
    ],
)
def test_each_fault_is_found_alone(centre, channels, expected):
    assert findings(centre, write("a.xml", station(*channels)), samples()) == expected


def test_a_stream_of_which_nothing_is_known(centre):
    assert {kind for _, kind, _ in findings(centre, samples())} == {"no metadata", "no position"}


def test_a_channel_table_that_contradicts_stationxml(centre):
    centre("import", write("a.xml", station(channel("EHZ"))))
    table = text("a.tbl", "0001 1 0 ONE U 3 24 200 m/s 1 0.7 0 1e-7 36 139 100\n")
    assert "keeps the other gain" in centre("import", table)
    assert findings(centre, table) == [("EHZ", "gain", "2010")]
