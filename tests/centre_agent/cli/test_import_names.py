"""Which stream `import` gives to a trace whose file does not say, and whose response it gets."""

import pytest

from tests.centre_agent.cli.test_import_waveforms import COUNTS, TABLE, channel, sac, written
from tests.import_support import STATIONS, held, save

pytestmark = pytest.mark.filterwarnings("ignore")

SCALED = COUNTS * 2.5 + 0.25
JST = "--timezone", "JST"


def inventory(*channels):
    """FDSN text for XX.ABCD. Each has a code, azimuth, dip, rate and the year in which it ends."""
    headings = "Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip"
    headings += "|SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime"
    return f"#{headings}\n" + "".join(
        f"XX|ABCD|{code.replace('.', '|')}|36|139|0|0|{azimuth}|{dip}||4e8|1|M/S|{rate}"
        f"|2010-01-01T00:00:00|{end}-01-01T00:00:00\n"
        for code, azimuth, dip, rate, end in channels
    )


@pytest.mark.parametrize("order", ["ta", "at"])
@pytest.mark.parametrize(("idep", "unit"), [("ivel", "M/S"), ("iacc", "M/S**2")])
def test_hinets_sac_is_in_nanometres_whenever_its_table_comes(centre, order, idep, unit):
    save({"t": TABLE.format("N.ABCH"), "a": sac("N.ABCH", "U", SCALED, idep=idep)})
    assert "samples taken as nm/s" in "".join(centre("import", name, *JST) for name in order)
    (stream,) = held()
    assert stream == ("N.ABCH.Z0.EHZ" if idep == "ivel" else "N.ABCH.Z0.HNZ")
    sensor = channel(stream).sensor
    assert (sensor.unit, sensor.counts_per_unit, sensor.period) == (unit, 1e9, 0)


@pytest.mark.parametrize(
    ("name", "samples", "header"),
    [
        ("N.ABCH", SCALED, {}),
        ("N.ABCH", SCALED / 1e9, {"idep": "ivel"}),
        ("N.ABCH", SCALED, {"idep": "ivel", "scale": 4e8}),
        ("ABC", SCALED, {"idep": "ivel"}),
    ],
)
def test_scaled_sac_in_doubt_has_no_response(centre, name, samples, header):
    table = TABLE.format(name).replace(" 1 0.7", " 120 0.7")
    save({"t": table, "a": sac(name, "U", samples, **header)})
    assert "in doubt, and have no response" in centre("import", "a", *JST)
    centre("import", "t")
    (stream,) = held()
    assert stream.endswith(".Z0.HHZ")
    assert channel(stream).sensor is None


def test_scaled_sac_keeps_codes_that_fit_and_owns_the_doubt(centre):
    save({"a": sac("ABC", "HHZ", SCALED, idep="ivel", knetwk="XX")})
    assert "scaled or filtered" in centre("import", "a")
    assert list(held()) == ["XX.ABC..HHZ"]


@pytest.mark.parametrize(
    ("others", "stream"),
    [
        ([], "00.EH3"),
        ([(".BHZ", 0, -90, 20, 2030), (".HHZ", 0, -90, 100, 2015)], "00.EH3"),
        ([(".HHN", 0, 0, 100, 2030)], "00.EH3"),
        ([(".HNZ", 0, -90, 100, 2030)], ".HHZ"),
    ],
)
def test_the_inventorys_only_channel_of_that_rate_and_direction_is_taken(centre, others, stream):
    save({"i": inventory(("00.EH3", 0, -90, 100, 2030), *others), "a": sac("ABCD", "U")})
    written("GCF", "b", options={"stream_id": "ABCDZ2"})
    centre("import", "i")
    centre("import", "a", "--network", "XX")
    assert list(held()) == [f"XX.ABCD.{stream}"]
    if stream != ".HHZ":
        centre("import", "b", "--network", "XX")
        assert list(held()) == [f"XX.ABCD.{stream}"]


def test_only_one_tap_gets_the_inventorys_channel(centre):
    save({"i": inventory((".HHZ", 0, -90, 50, 2030))})
    for tap in ("Z2", "Z3"):
        written("GCF", tap, 50, {"stream_id": f"ABCD{tap}"})
    centre("import", "i", "Z2", "Z3", "--network", "XX")
    assert "as XX.ABCD..HHZ" in centre("import", "Z2", "--network", "XX")
    assert list(held()) == ["XX.ABCD..BHZ", "XX.ABCD..HHZ"]


def test_short_channels_that_fit_miniseed_stay(centre):
    codes = "EW", "HZ", "SE", "SN", "SZ", "UD", "X"
    save({code: sac("ST1", code, knetwk="XX") for code in codes} | {"a": sac("LONGNAME", "SZ")})
    centre("import", "a", *codes)
    assert list(held()) == ["XX.LONG1..SZ", *(f"XX.ST1..{code}" for code in codes)]


@pytest.mark.parametrize("order", ["ab", "ba", "tb"])
def test_a_long_networks_station_stays_apart_from_its_namesake(centre, order):
    save({"a": sac("ST1", "HHZ", knetwk="XX"), "b": sac("ST1", "HHZ", knetwk="ABC")})
    save({"t": TABLE.format("ST1")})
    assert "ABC ST1 HHZ as XX.ST11..HHZ" in "".join(centre("import", name) for name in order)


def test_a_zone_file_says_what_network_did(centre):
    save({"s": STATIONS, "zones.tbl": "Nikko ST1 ST2\n"})
    centre("import", "s")
    assert "name no network taken as XX's" in centre("import", "zones.tbl", "--network", "XX")
